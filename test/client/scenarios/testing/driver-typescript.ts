// The TypeScript client's end of driver.ts.

import type { GetResult, Store, WriteResult } from 'torte';
import type { ScriptBody } from '../../../testing';

interface Call {
  id: number;
  store: number;
  method: string;
  args: unknown[];
}

export const driveTypeScript: ScriptBody<null> = async ({ torte, say, hear }) => {
  const stores: Store[] = [];
  const held: Buffer[] = [];

  const mapped = (value: unknown, change: (inner: unknown) => unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map(change);
    return Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, change(inner)]));
  };
  const decode = (value: unknown): unknown => {
    const { base64, held: index } = (value ?? {}) as { base64?: string; held?: number };
    if (base64 !== undefined) return Buffer.from(base64, 'base64');
    return index === undefined ? mapped(value, decode) : held[index];
  };
  const encode = (value: unknown): unknown => {
    if (Buffer.isBuffer(value)) return { base64: value.toString('base64') };
    if (value instanceof torte.TorteError)
      return { code: value.code, message: value.message, version: value.version };
    return value instanceof Error ? { message: value.stack } : mapped(value, encode);
  };

  const own: Record<string, ((...args: never[]) => unknown) | undefined> = {
    connect: async (options: object) => stores.push(await torte.connect(options)) - 1,
    key: torte.key,
    hold: (bytes: Buffer) => ({ held: held.push(bytes) - 1 }),
    bytesOf: (memory: Buffer) => memory,
    overwrite: (memory: Buffer, bytes: Buffer) => memory.set(bytes),
  };
  const run = async ({ store, method, args }: Call): Promise<unknown> => {
    const target = (own[method] ? own : stores[store]) as typeof own;
    const result = await target[method]!(...(decode(args) as never[]));
    if (method === 'put' || method === 'replicate') return (result as WriteResult).version;
    if (method === 'get') return (result as GetResult | null)?.data;
    if (method !== 'list') return result;
    const entries = [];
    for await (const entry of result as AsyncIterable<unknown>) entries.push(entry);
    return entries;
  };

  for (;;) {
    const call = await hear<Call>();
    run(call).then(
      (result) => say({ id: call.id, result: encode(result ?? null) }),
      (error: unknown) => say({ id: call.id, error: encode(error) }),
    );
  }
};
