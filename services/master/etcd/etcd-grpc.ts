// A real etcd, through etcd3's plain calls alone: its election can elect twice, its leases report
// their loss late, and its watches skip events. Calls go to one member until it fails one.

import type { CallOptions } from '@grpc/grpc-js';
import type { Etcd3, ICompare, IOptions, IRequestOp, IResponseOp } from 'etcd3';
import type { Cancel } from '../../../packages/protocol/clock';
import { messageOf } from '../../../packages/protocol/errors';
import {
  EtcdFailure,
  type Etcd,
  type Guard,
  type Operation,
  type Outcome,
  type Range,
  type Row,
  type Transaction,
} from './etcd';

const TIMEOUT_MS = 1000;
const LONGEST_TIMEOUT_MS = 8000;
const MAINTENANCE_TIMEOUT_MS = 30_000;
const REWATCH_MS = 250;

type Policy = NonNullable<IOptions['faultHandling']>['global'] & object;

export async function connectEtcd(urls: readonly string[]): Promise<Etcd> {
  const { Etcd3 } = await import('etcd3');
  // etcd3 would otherwise retry by itself, and shun a member for seconds after it is back.
  const once = { execute: (call: () => unknown) => Promise.resolve().then(call) } as Policy;
  const options = {
    faultHandling: { global: once, host: () => once },
    grpcOptions: {
      'grpc.max_receive_message_length': -1,
      'grpc-node.max_session_memory': Number.MAX_SAFE_INTEGER,
      'grpc.initial_reconnect_backoff_ms': 100,
      'grpc.max_reconnect_backoff_ms': 500,
      'grpc.service_config_disable_resolution': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_channelz': 0,
    },
  };
  const members = urls.map((hosts) => new Etcd3({ ...options, hosts }));
  return new GrpcEtcd(`etcd at ${urls.join(',')}`, members);
}

class GrpcEtcd implements Etcd {
  private turn = 0;
  private timeoutMs = TIMEOUT_MS;

  constructor(
    readonly name: string,
    private readonly members: Etcd3[],
  ) {}

  async transact({ guards = [], onSuccess, onFailure = [] }: Transaction): Promise<Outcome> {
    const request = {
      compare: guards.map(toCompare),
      success: onSuccess.map(toRequest),
      failure: onFailure.map(toRequest),
    };
    const { succeeded, header, responses } = await this.call((member, options) =>
      member.kv.txn(request, options),
    );
    return { succeeded, revision: Number(header.revision), rows: responses.map(toRows) };
  }

  watch(range: Range, changed: () => void): Cancel {
    let cancel: Cancel | undefined;
    let canceled = false;
    const open = async (): Promise<void> => {
      try {
        const stream = await this.members[this.turn].watchClient.watch();
        await new Promise<void>((resolve) => {
          cancel = () => stream.cancel();
          stream.on('error', () => resolve()).on('end', resolve);
          stream.on('data', (response) => (response.canceled ? stream.cancel() : changed()));
          stream.write({ create_request: toRange(range) });
          if (canceled) stream.cancel();
        });
      } catch {
        // Tried again below, like a watch that broke.
      }
      if (canceled) return;
      changed();
      const timer = setTimeout(() => void open(), REWATCH_MS);
      cancel = () => clearTimeout(timer);
    };
    void open();
    return () => {
      canceled = true;
      cancel?.();
    };
  }

  async grant(TTL: number): Promise<string> {
    return (await this.call((member, options) => member.leaseClient.leaseGrant({ TTL }, options)))
      .ID;
  }

  /** Asks every member, so that none of the lease is spent on finding one that works. */
  async keepAlive(lease: string, timeoutMs: number): Promise<boolean> {
    try {
      return await Promise.any(this.members.map((member) => keepAlive(member, lease, timeoutMs)));
    } catch (error) {
      throw toFailure((error as AggregateError).errors[0]);
    }
  }

  async revoke(ID: string): Promise<void> {
    const asked = this.members.map((member) =>
      member.leaseClient.leaseRevoke({ ID }, within(TIMEOUT_MS)),
    );
    await Promise.any(asked).catch((error: AggregateError) => {
      throw toFailure(error.errors[0]);
    });
  }

  async compact(revision: number, physical = false): Promise<void> {
    await this.call((member, options) =>
      member.kv
        .compact({ revision, physical }, physical ? within(MAINTENANCE_TIMEOUT_MS) : options)
        .catch((error: unknown) => {
          if (!messageOf(error).includes('has been compacted')) throw error;
        }),
    );
  }

  async reclaimSpace(): Promise<void> {
    const { revision } = await this.transact({ onSuccess: [] });
    await this.compact(revision, true);
    // One at a time, since a member serves nothing meanwhile. One that is down must not stop the rest.
    for (const { maintenance } of this.members) {
      await maintenance
        .status(within(TIMEOUT_MS))
        .then(() => maintenance.defragment(within(MAINTENANCE_TIMEOUT_MS)))
        .catch(() => undefined);
    }
    await this.call(async ({ maintenance }, options) => {
      const { alarms } = await maintenance.alarm({ action: 'Get' }, options);
      for (const { memberID, alarm } of alarms) {
        if (!/^nospace$/i.test(String(alarm))) continue;
        await maintenance.alarm({ action: 'Deactivate', memberID, alarm }, options);
      }
    });
  }

  close(): void {
    for (const member of this.members) member.close();
  }

  private async call<T>(ask: (member: Etcd3, options: CallOptions) => Promise<T>): Promise<T> {
    const { turn, timeoutMs } = this;
    const startedMs = performance.now();
    try {
      const answer = await ask(this.members[turn], within(timeoutMs));
      if (performance.now() - startedMs < TIMEOUT_MS / 2) this.timeoutMs = TIMEOUT_MS;
      return answer;
    } catch (error) {
      this.turn = (turn + 1) % this.members.length;
      // An etcd that is only slow gets longer each time, or no call would ever finish.
      if (/deadline/i.test(messageOf(error)))
        this.timeoutMs = Math.min(LONGEST_TIMEOUT_MS, timeoutMs * 1.5);
      throw toFailure(error);
    }
  }
}

async function keepAlive(member: Etcd3, ID: string, timeoutMs: number): Promise<boolean> {
  const options = within(timeoutMs);
  const stream = await member.leaseClient.leaseKeepAlive(options);
  const alive = await new Promise<boolean>((resolve, reject) => {
    stream.on('data', ({ TTL }) => resolve(Number(TTL) > 0));
    stream.on('error', reject).on('end', () => reject(new Error('no answer to a keep-alive')));
    stream.write({ ID });
    stream.end();
  });
  // etcd's own leader renews leases from memory, even when it has just been replaced.
  await member.kv.range({ key: Buffer.from([0]), count_only: true }, options);
  return alive;
}

function within(timeoutMs: number): CallOptions {
  return { deadline: Date.now() + timeoutMs };
}

function toFailure(error: unknown): EtcdFailure {
  const message = messageOf(error);
  return new EtcdFailure(message, message.includes('database space exceeded'));
}

function toRange({ key, end }: Range): { key: Buffer; range_end?: Buffer } {
  return { key: Buffer.from(key), range_end: end === undefined ? undefined : Buffer.from(end) };
}

function toCompare(guard: Guard): ICompare {
  const key = Buffer.from(guard.key);
  return 'value' in guard
    ? { key, result: 'Equal', target: 'Value', value: guard.value }
    : { key, result: 'Equal', target: 'Create', create_revision: guard.createRevision };
}

function toRequest(operation: Operation): IRequestOp {
  if ('get' in operation)
    return { request_range: { ...toRange(operation.get), limit: operation.limit } };
  if ('remove' in operation) return { request_delete_range: toRange(operation.remove) };
  const { put, value, lease } = operation;
  return { request_put: { key: Buffer.from(put), value, lease } };
}

function toRows(response: Partial<IResponseOp>): Row[] {
  return (response.response_range?.kvs ?? []).map(({ key, value, create_revision, lease }) => ({
    key: key.toString(),
    value,
    createRevision: Number(create_revision),
    lease,
  }));
}
