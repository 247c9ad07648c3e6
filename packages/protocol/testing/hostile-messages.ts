// Makes messages that no honest peer would send, from the .proto files, so a new field is tried as
// soon as it is declared. They pass through the real decoder: only what can arrive is tried.

import { join } from 'node:path';
import { loadSync } from '@grpc/proto-loader';

interface Field {
  name: string;
  number: number;
  label: string;
  type: string;
  typeName: string;
}
type Value = number | bigint | string | Buffer;
/** Plausible values by `Message.field` or by `field`, which take a message past the first checks. */
export type Hints = Partial<Record<string, () => Value | undefined>>;

const TYPES = loadSync(['torte/v1/master.proto', 'torte/v1/buf_provider.proto'], {
  includeDirs: [join(__dirname, '../../../proto')],
});
const EDGES = [14, 16, 20, 24, 26, 31, 32, 40].flatMap((n) => [2 ** n - 1, 2 ** n, 2 ** n + 1]);
const TEXTS = ['', 'a', '__proto__', '\0\n\x1b[2J', '../..', 'é'.repeat(2000)];

function varint(value: number | bigint): Buffer {
  const bytes: number[] = [];
  let rest = BigInt(value);
  for (; rest > 127n; rest >>= 7n) bytes.push(Number(rest & 127n) | 128);
  return Buffer.from([...bytes, Number(rest)]);
}

function encodeField(number: number, value: Value): Buffer {
  if (typeof value === 'number' || typeof value === 'bigint') {
    return Buffer.concat([varint(number * 8), varint(value)]);
  }
  const bytes = Buffer.from(value);
  return Buffer.concat([varint(number * 8 + 2), varint(bytes.length), bytes]);
}

export class HostileMessages {
  /** `fixed` are hints that are always taken. One that gives nothing leaves its field out. */
  constructor(
    private readonly random: () => number,
    private readonly hints: Hints = {},
    private readonly fixed: Hints = {},
  ) {}

  below(limit: number): number {
    return Math.floor(this.random() * limit);
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  bytes(count: number): Buffer {
    return Buffer.from(Array.from({ length: count }, () => this.below(256)));
  }

  /** A copy with a few bytes changed, added or cut. */
  mutate(original: Uint8Array): Buffer {
    let bytes = Buffer.from(original);
    for (let left = 1 + this.below(3); left > 0; left--) {
      const at = this.below(bytes.length);
      const put = this.pick([this.bytes(1), this.bytes(4), Buffer.alloc(8, 255), Buffer.alloc(0)]);
      const cut = this.pick([put.length, put.length, put.length, 0, 1, bytes.length]);
      bytes = Buffer.concat([bytes.subarray(0, at), put, bytes.subarray(at + cut)]);
    }
    return bytes;
  }

  make<T>(name: string, type: { decode(bytes: Buffer): T }): T {
    return type.decode(this.encode(name));
  }

  encode(name: string): Buffer {
    const { field: all } = (TYPES[`torte.v1.${name}`] as { type: { field: Field[] } }).type;
    const fields = name === 'Operation' ? [all[0], this.pick(all.slice(1))] : all;
    const parts = fields.flatMap((field) => {
      const count = field.label === 'LABEL_REPEATED' ? this.pick([0, 1, 1, 1, 2, 5]) : 1;
      return Array.from({ length: count }, () => this.valueOf(name, field))
        .filter((value) => value !== undefined)
        .map((value) => encodeField(field.number, value));
    });
    return Buffer.concat(parts);
  }

  private valueOf(message: string, { name, type, typeName }: Field): Value | undefined {
    const find = (hints: Hints) => hints[`${message}.${name}`] ?? hints[name];
    const chosen = find(this.fixed) ?? (this.random() < 0.85 ? find(this.hints) : undefined);
    if (chosen) return chosen();
    if (this.random() < 0.1) return undefined;
    if (type === 'TYPE_MESSAGE') {
      return `torte.v1.${typeName}` in TYPES ? this.encode(typeName) : undefined;
    }
    if (type === 'TYPE_STRING') return this.pick(TEXTS);
    if (type === 'TYPE_BYTES') return this.bytes(this.pick([0, 1, 4, 16, 32, 64]));
    if (type === 'TYPE_BOOL') return this.below(2);
    if (type === 'TYPE_ENUM') return this.pick([0, 1, 1, 2, 2, 3, 4, 5, 99, 2n ** 64n - 1n]);
    return this.random() < 0.5 ? this.below(6) : this.pick([...EDGES, Number.MAX_SAFE_INTEGER]);
  }
}
