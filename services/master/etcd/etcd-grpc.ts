// The client of a real etcd. It uses only etcd3's plain calls, because that library's election can
// elect twice, its leases report their loss late, and its watches skip events. Calls go to one
// member until one fails.

import type { CallOptions } from '@grpc/grpc-js';
import type { Etcd3, ICompare, IRequestOp, IResponseOp } from 'etcd3';
import { systemClock, type Cancel, type Clock } from '../../../packages/runtime/clock';
import { messageOf } from '../../../packages/runtime/errors';
import { quoteKey } from '../../../packages/runtime/quoting';
import type { Log } from '../../../packages/runtime/log';
import { tlsRemedy, withoutOpenSslNoise } from '../../../packages/protocol/auth/service-login';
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
import { EtcdMember, within, type EtcdLogin } from './etcd-member';
import { ReclaimTurns, type AskAlarms, type Step } from './reclaim-turns';

const TIMEOUT_MS = 1000;
const LONGEST_TIMEOUT_MS = 8000;
const REWATCH_MS = 250;
const NO_COMPACTION = 'this user may not compact etcd: give etcd --auto-compaction-retention';
const NO_DEFRAGMENTING =
  'this user may not defragment etcd: run "etcdctl defrag --cluster" as root';

export interface EtcdTarget extends EtcdLogin {
  urls: readonly string[];
  /** The user needs no right to any other key. */
  prefix: string;
}

export async function connectEtcd(
  target: EtcdTarget,
  log: Log,
  clock: Clock = systemClock,
): Promise<Etcd> {
  const { Etcd3 } = await import('etcd3');
  const members = target.urls.map((url) => new EtcdMember(Etcd3, url, target));
  return new GrpcEtcd(`etcd at ${target.urls.join(',')}`, members, target.prefix, log, clock);
}

class GrpcEtcd implements Etcd {
  private turn = 0;
  private timeoutMs = TIMEOUT_MS;
  /** Calls in a row that failed for a cause that only an operator can remove. */
  private refusals = 0;
  private readonly warned = new Set<string>();
  private readonly renewedAtMs = new Map<EtcdMember, number>();
  private readonly reclaiming: ReclaimTurns;

  constructor(
    readonly name: string,
    private readonly members: EtcdMember[],
    private readonly prefix: string,
    private readonly log: Log,
    clock: Clock,
  ) {
    this.reclaiming = new ReclaimTurns((action, id) => this.askAlarms(action, id), clock);
  }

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
        const stream = await this.members[this.turn].ask((client) => client.watchClient.watch());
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
      const renew = (client: Etcd3) => keepAlive(client, lease, this.prefix, timeoutMs);
      return await Promise.any(
        this.members.map(async (member) => {
          const alive = await member.ask(renew);
          this.renewedAtMs.set(member, performance.now());
          return alive;
        }),
      );
    } catch (error) {
      throw this.toFailure((error as AggregateError).errors[0]);
    }
  }

  async revoke(ID: string): Promise<void> {
    const asked = this.members.map((member) =>
      member.ask((client) => client.leaseClient.leaseRevoke({ ID }, within(TIMEOUT_MS))),
    );
    await Promise.any(asked).catch((error: AggregateError) => {
      throw this.toFailure(error.errors[0]);
    });
  }

  async compact(revision: number, physicalWithinMs?: number): Promise<void> {
    const physical = physicalWithinMs !== undefined;
    await this.call((member, options) =>
      member.kv
        .compact({ revision, physical }, physical ? within(physicalWithinMs) : options)
        .catch((error: unknown) => {
          if (!messageOf(error).includes('has been compacted')) this.excuse(error, NO_COMPACTION);
        }),
    );
  }

  reclaimSpace(): Promise<boolean> {
    const compact: Step = async (leftMs) =>
      this.compact((await this.transact({ onSuccess: [] })).revision, leftMs());
    // A member that is down must not stop the rest.
    const defragment =
      (member: EtcdMember): Step =>
      (leftMs) =>
        member
          .ask(async ({ maintenance }) => {
            await maintenance.status(within(TIMEOUT_MS));
            await maintenance.defragment(within(leftMs()));
          })
          .catch((error: unknown) => this.excuse(error, NO_DEFRAGMENTING))
          .catch(() => undefined);
    return this.reclaiming.run([compact, ...this.members.map(defragment)]);
  }

  close(): void {
    for (const member of this.members) member.close();
  }

  /** Tries each member, since a claim that is left behind keeps etcd from taking writes. */
  private async askAlarms(...[action, memberID]: Parameters<AskAlarms>): Promise<string[]> {
    for (let triesLeft = this.members.length; ;) {
      try {
        const { alarms } = await this.call(({ maintenance }, options) =>
          maintenance.alarm({ action, memberID, alarm: 'Nospace' }, options),
        );
        return alarms.map((alarm) => alarm.memberID);
      } catch (error) {
        if (--triesLeft === 0) throw error;
      }
    }
  }

  /** Prefers a member that has lately shown that it has a quorum, to pass over a frozen one. */
  private memberAfter(failed: number, sinceMs: number): number {
    const { members } = this;
    const others = members.map((_, step) => (failed + 1 + step) % members.length).slice(0, -1);
    const proven = others.find((at) => (this.renewedAtMs.get(members[at]) ?? 0) > sinceMs);
    return proven ?? others.at(0) ?? failed;
  }

  private async call<T>(ask: (member: Etcd3, options: CallOptions) => Promise<T>): Promise<T> {
    const { turn, timeoutMs } = this;
    const startedMs = performance.now();
    try {
      const answer = await this.members[turn].ask((client) => ask(client, within(timeoutMs)));
      this.refusals = 0;
      if (performance.now() - startedMs < TIMEOUT_MS / 2) this.timeoutMs = TIMEOUT_MS;
      return answer;
    } catch (error) {
      if (this.turn === turn) this.turn = this.memberAfter(turn, startedMs);
      // An etcd that is only slow gets longer each time, or no call would ever finish.
      if (/deadline/i.test(messageOf(error)))
        this.timeoutMs = Math.min(LONGEST_TIMEOUT_MS, timeoutMs * 1.5);
      throw this.toFailure(error);
    }
  }

  private toFailure(error: unknown): EtcdFailure {
    const message = withoutOpenSslNoise(messageOf(error))
      .replace(/^\d+ [A-Z_]+: (No connection established. Last error: (Error: )?)?/, '')
      .replace(/( \(\d{4}-[\w:.-]+\))?(\.? Resolution note: *)?$/, '');
    const remedy = remedyFor(message, this.prefix);
    this.refusals = remedy ? this.refusals + 1 : 0;
    const full = message.includes('database space exceeded');
    return new EtcdFailure(
      message,
      full,
      this.refusals >= this.members.length ? remedy : undefined,
    );
  }

  /** Upkeep that the user has no right to is left to the operator. Other errors are thrown again. */
  private excuse(error: unknown, warning: string): void {
    if (!messageOf(error).includes('permission denied')) throw error;
    if (!this.warned.has(warning)) this.log.warn({}, warning);
    this.warned.add(warning);
  }
}

async function keepAlive(
  member: Etcd3,
  ID: string,
  key: string,
  timeoutMs: number,
): Promise<boolean> {
  const options = within(timeoutMs);
  const stream = await member.leaseClient.leaseKeepAlive(options);
  const alive = await new Promise<boolean>((resolve, reject) => {
    stream.on('data', ({ TTL }) => resolve(Number(TTL) > 0));
    stream.on('error', reject).on('end', () => reject(new Error('no answer to a keep-alive')));
    stream.write({ ID });
    stream.end();
  });
  // etcd's own leader renews leases from memory, even when it has just been replaced.
  await member.kv.range({ key: Buffer.from(key), count_only: true }, options);
  return alive;
}

function remedyFor(message: string, prefix: string): string | undefined {
  if (message.includes('authentication failed'))
    return 'check --etcd-user and --etcd-password-file';
  if (message.includes('user name is empty'))
    return 'it demands a login, so give --etcd-user and --etcd-password-file';
  if (message.includes('permission denied'))
    return `grant the user readwrite on the prefix ${quoteKey(prefix)}`;
  return tlsRemedy(message, '--etcd');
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
