// A member that sends the Core anything. It keeps clear only of what an admitted member is trusted
// with: replacing or deleting others' keys, taking their names, and draining their segments.

import { TorteError } from '../../../../packages/runtime/errors';
import { checksumBytes } from '../../../../packages/protocol/limits';
import * as messages from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import { HostileMessages } from '../../../../packages/protocol/testing/hostile-messages';
import type { FakeProvider } from './fake-provider';
import { seededRandom, type Scenario } from './scenario';

const OWN_KEYS = ['x', 'y', 'z'];

export class HostileMember {
  private readonly make: HostileMessages;
  private readonly member: FakeProvider;
  /** How many of its operations were carried out, and how many refused. */
  readonly answers = { accepted: 0, refused: 0 };

  constructor(
    private readonly scenario: Scenario,
    honestKeys: readonly string[],
    private readonly lends: boolean,
    seed: number,
  ) {
    const member = (this.member = scenario.provider('hostile', {
      dramBytes: lends ? 32 * MiB : 0,
    }));
    const among =
      (...choices: (number | string | undefined)[]) =>
      () =>
        make.pick(choices);
    const ownKey = among(...OWN_KEYS, ...OWN_KEYS, ...OWN_KEYS, '', 'k'.repeat(5000));
    const recentId = () => Math.max(0, member.lastId - make.below(8));
    const told = (field: (result: messages.Result) => number | undefined) => () =>
      make.pick([...member.results.values()].map(field).filter(Boolean).slice(-4));
    const version = told((result) => result.version);
    const segment = () => 1 + make.below(9);
    const ownSegment = () => make.pick([...member.segmentIds, 0, 2 ** 31]);
    const lease = () => member.lease && Buffer.from(messages.Lease.encode(member.lease).finish());
    const make: HostileMessages = new HostileMessages(
      seededRandom(seed),
      {
        'Operation.id': () => ++member.lastId,
        key: among(...OWN_KEYS, ...honestKeys),
        'Exists.keys': among(...OWN_KEYS, ...honestKeys),
        ...{ allocations: recentId, allocation: recentId, follows: recentId, releases: recentId },
        ...{ lookupId: recentId, settledBelow: among(0), version, minVersion: among(0, 1) },
        ...{ segmentId: segment, sourceSegmentId: segment, targetSegmentId: segment },
        ...{ serving: segment, failedSegments: segment, lease, resume: lease },
        ...{ offset: among(0), length: among(1, MiB, 3 * MiB), ifVersion: among(undefined) },
        ...{ dramReplicas: among(0, 1, 1, 2), nvmeofReplicas: among(0, 0, 1), flush: among(0, 1) },
        ...{ uid: () => make.bytes(16), sizeBytes: among(32 * MiB), nvmeof: among(undefined) },
        'PathFault.segmentId': () => make.pick([segment(), ownSegment()]),
        ...{ planned: among(undefined), backing: among(undefined) },
        attempt: told((result) => result.flush?.id),
        checksums: () => Buffer.alloc(checksumBytes(make.pick([0, 1, MiB, 3 * MiB]))),
        'ProviderInfo.key': () => make.bytes(32),
        ...{ controlAddress: among('127.0.0.1:1'), dataAddress: among('127.0.0.1:2') },
      },
      {
        ...{ 'Commit.key': ownKey, 'Delete.key': ownKey, 'Replicate.key': ownKey },
        'SessionRequest.hello': () => (make.below(40) === 0 ? make.encode('Hello') : undefined),
        leave: () => Number(make.below(40) === 0),
        segmentIds: ownSegment,
        'DrainRequest.provider': among('hostile', 'nobody'),
      },
    );
    this.make = make;
    this.reconnect();
  }

  act(): void {
    const { make, member, scenario } = this;
    if (member.session === undefined) this.reconnect();
    const send = () => member.send(make.make('SessionRequest', messages.SessionRequest));
    const others = [
      () => this.sendMutated(),
      () => this.call(),
      () => this.call(),
      () => this.answerBadly(),
      () => member.connect({ ...make.make('Hello', messages.Hello), maxVersion: 9 }),
      () => member.put(make.pick(OWN_KEYS), MiB, { dramReplicas: 2, flush: make.below(2) }),
      () => member.beginWrite(),
      () => scenario.pass(200),
    ];
    if (member.session === undefined) return scenario.pass(1000);
    if (make.below(2) === 0) return send();
    try {
      make.pick(others)();
    } catch (error) {
      const waits = error instanceof Error && error.message.endsWith('has not been answered');
      if (!(error instanceof TorteError) && !waits) throw error;
    }
    scenario.settle();
  }

  /** It falls silent for good. */
  go(): void {
    for (const { failure } of this.member.results.values()) {
      this.answers[failure ? 'refused' : 'accepted']++;
    }
    this.member.disconnect();
  }

  private reconnect(): void {
    if (this.make.below(4) === 0) this.member.lease = undefined;
    this.member.connect(this.lends ? {} : { provider: undefined });
  }

  private sendMutated(): void {
    const { make } = this;
    const bytes = make.below(4) ? make.mutate(make.encode('SessionRequest')) : make.bytes(12);
    let message: messages.SessionRequest;
    try {
      message = messages.SessionRequest.decode(bytes);
    } catch {
      // gRPC ends the stream.
      return this.member.disconnect();
    }
    this.member.send(message);
  }

  private call(): void {
    const { make } = this;
    const { core } = this.scenario;
    const request = <T>(name: string, type: { decode(bytes: Buffer): T }): T =>
      make.make(`${name}Request`, type);
    const ignore = (): void => undefined;
    make.pick<() => unknown>([
      () => {
        const made = core.registerSegment(
          request('RegisterSegment', messages.RegisterSegmentRequest),
        );
        this.member.segmentIds.push(made.segmentId);
      },
      () => core.unregisterSegment(request('UnregisterSegment', messages.UnregisterSegmentRequest)),
      () => core.getSegment(request('GetSegment', messages.GetSegmentRequest)),
      () =>
        core.asyncBatchTransfer(request('AsyncBatchTransfer', messages.AsyncBatchTransferRequest)),
      () => core.queryTask(request('QueryTask', messages.QueryTaskRequest)),
      () => core.drain(request('Drain', messages.DrainRequest), ignore),
      () => core.sync(request('Sync', messages.SyncRequest), ignore),
      () => core.vouch(request('Vouch', messages.VouchRequest).memberId),
      () => messages.ListResponse.encode(core.list(request('List', messages.ListRequest))),
      () => messages.StatsResponse.encode(core.stats()),
    ])();
  }

  /** Gives itself copies to make, and answers for them and its fences with anything. */
  private answerBadly(): void {
    const { make, member, scenario } = this;
    scenario.hold('doBatchTransfer');
    const before = scenario.calls.length;
    member.replicate(make.pick(OWN_KEYS), { dramReplicas: 1 + make.below(4) });
    for (const call of scenario.calls.slice(before)) {
      if (call.method === 'fence') scenario.core.fenced(call.token, false, '\0');
      if (call.method !== 'doBatchTransfer') continue;
      scenario.core.batchReported(call.batchId, make.make('BatchStatus', messages.BatchStatus));
    }
    scenario.resume('doBatchTransfer');
  }
}
