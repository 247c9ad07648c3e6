// The transfer engine, with the promises of packages/engine/transfer.ts and no more. Bytes sent over tcp
// land whenever they arrive, unless the provider has cut their connection off. A copy over shared memory
// cannot be cut off at all, and stops with its process.

import type { Mover } from '../../../packages/client/link';
import type {
  Fault,
  FaultCause,
  Identity,
  RemoteSegment,
  Transfer,
  TransferResult,
} from '../../../packages/engine';
import { checksumBytes } from '../../../packages/protocol/limits';
import type { TransportReport } from '../../../packages/protocol/messages';
import { unpackPlan, type PlannedRequest } from '../../../packages/protocol/plan';
import type { Access } from '../checks/reuse';
import type { Testbed } from '../testbed';
import type { Process } from '../world';
import type { DataServer } from './data-server';
import { COLLIDING, SPAN_BYTES, type Medium } from './memory';

interface Running {
  id: number;
  transfer: Transfer;
  access: Access;
  done: (result: TransferResult) => void;
  state: TransferResult['state'];
  faults: Fault[];
  /** The requests under way, each with what gives it up. */
  open: Map<PlannedRequest, (cause: FaultCause) => void>;
}

/** A checksum's worth of a request. */
interface Span {
  sourceOffset: number;
  targetOffset: number;
  length: number;
}

interface EngineOptions {
  /** Gives the Master's batch that a transfer belongs to, if any. */
  batchOf?: (transferId: number) => number | undefined;
  /** It goes by the advertised address even to its own process. */
  tcpOnly?: boolean;
}

export class SimulatedEngine implements Mover {
  private readonly segments = new Map<number, RemoteSegment>();
  private readonly connections = new Map<DataServer, number>();
  private readonly running = new Map<number, Running>();
  private memberId = 0;
  private lastId = 0;

  constructor(
    private readonly testbed: Testbed,
    private readonly process: Process,
    private readonly options: EngineOptions = {},
  ) {}

  report(): TransportReport {
    return { bytesByTransport: {}, fallbacks: [] };
  }

  setIdentity({ memberId }: Identity): void {
    for (const id of this.running.keys()) this.cancel(id);
    this.segments.clear();
    this.connections.clear();
    this.memberId = memberId;
  }

  addSegment(segment: RemoteSegment): void {
    this.segments.set(segment.id, segment);
  }

  removeSegment(id: number): void {
    this.segments.delete(id);
    for (const { open } of this.running.values())
      for (const [{ segmentId }, giveUp] of [...open])
        if (segmentId === id) giveUp('unknown-segment');
  }

  isUsing({ buffer, byteOffset, length }: Buffer): boolean {
    const isWithin = (offset: number): boolean => offset >= 0 && offset < length;
    return [...this.running.values()].some(({ transfer: { buffers } }) =>
      buffers.some(
        (used) =>
          'buffer' in used && used.buffer === buffer && isWithin(used.byteOffset - byteOffset),
      ),
    );
  }

  submit(transfer: Transfer, done: (result: TransferResult) => void): number {
    const id = ++this.lastId;
    const access = { by: this.process.name, memberId: this.memberId, plan: transfer.plan };
    const run: Running = {
      id,
      transfer,
      access,
      done,
      state: 'COMPLETE',
      faults: [],
      open: new Map(),
    };
    this.running.set(id, run);
    this.process.wake(0, () => this.start(run));
    return id;
  }

  cancel(id: number): void {
    const run = this.running.get(id);
    if (!run) return;
    run.state = 'CANCELED';
    for (const giveUp of [...run.open.values()]) giveUp('canceled');
  }

  private start(run: Running): void {
    const { opcode, plan, start, length } = run.transfer;
    run.access.batchId = this.options.batchOf?.(run.id);
    const all = unpackPlan(plan as Buffer);
    const requests = all.filter(
      (r) => r.sourceOffset < start + length && r.sourceOffset + r.length > start,
    );
    this.testbed.world.detail(this.process.name, opcode, requests);
    const shards = new Map<number, PlannedRequest[]>();
    for (const request of requests)
      if (!shards.get(request.sourceOffset)?.push(request))
        shards.set(request.sourceOffset, [request]);
    const covered = [...shards.values()].flatMap(([first]) => spansOf(run.transfer, first));
    if (covered.reduce((sum, span) => sum + span.length, 0) < length)
      throw new Error('a plan does not cover its window');

    let left = 1 + (opcode === 'WRITE' ? requests.length : shards.size);
    const ended = (worked: boolean): void => {
      if (!worked && run.state === 'COMPLETE') run.state = 'FAILED';
      if (--left > 0) return;
      this.process.wake(0.01, () => {
        this.running.delete(run.id);
        run.done({ state: run.state, faults: run.faults });
      });
    };
    const origin = all[0].sourceOffset;
    // A probe throws away what it reads, so it needs no pin.
    if (run.transfer.probes !== undefined) this.exchange(run, all[0], () => undefined, ended);
    else if (opcode === 'WRITE')
      for (const request of requests) this.write(run, request, origin, ended);
    else for (const copies of shards.values()) this.read(run, copies, origin, ended);
    ended(true);
  }

  private write(
    run: Running,
    request: PlannedRequest,
    origin: number,
    ended: (worked: boolean) => void,
  ): void {
    const { transfer, access } = run;
    const spans = spansOf(transfer, request);
    const [source] = transfer.buffers as Buffer[];
    const tagOf = (span: Span): number => source.readInt32LE(span.sourceOffset - transfer.start);
    for (const span of spans)
      (transfer.checksums as Buffer | undefined)?.writeInt32LE(
        tagOf(span),
        checksumBytes(span.sourceOffset - origin),
      );
    // A zero-copy send reads the buffer as late as it can.
    const land = (medium: Medium): void => {
      if (!this.running.has(run.id) || !this.process.alive)
        this.testbed.world.reach('bytes landed after their writer had gone');
      for (const span of spans)
        this.testbed.reuse.write(access, medium, span.targetOffset, span.length, tagOf(span));
    };
    this.exchange(run, request, land, ended);
  }

  private read(
    run: Running,
    copies: PlannedRequest[],
    origin: number,
    ended: (worked: boolean) => void,
  ): void {
    const { reuse, world } = this.testbed;
    const { transfer, access } = run;
    const [request, ...others] = copies;
    const spans = spansOf(transfer, request);
    const expected = spans.map(({ sourceOffset }) =>
      (transfer.checksums as Buffer).readInt32LE(checksumBytes(sourceOffset - origin)),
    );
    let tags: number[] = [];
    const fetch = (medium: Medium): void => {
      if (!run.open.has(request)) return;
      tags = spans.map((span, at) =>
        reuse.read(access, medium, span.targetOffset, span.length, expected[at]),
      );
    };
    this.exchange(run, request, fetch, (worked) => {
      if (worked) spans.forEach((span, at) => this.deliver(run, span, tags[at]));
      if (worked && tags.every((tag, at) => tag === expected[at] || tag === COLLIDING))
        return ended(true);
      if (worked) run.faults.push(faultOf('corrupt', request, 0));
      if (others.length === 0 || run.state === 'CANCELED') return ended(false);
      world.reach(
        worked ? 'a bad block was read from another copy' : 'a read went to another copy',
      );
      this.read(run, others, origin, ended);
    });
  }

  private deliver(
    { transfer, access }: Running,
    { sourceOffset, length }: Span,
    tag: number,
  ): void {
    const into = transfer.buffers.at(0);
    const at = sourceOffset - transfer.start;
    if (!into) return;
    if ('buffer' in into) return void (into as Buffer).writeInt32LE(tag, at);
    const { medium, offset } = this.testbed.memory.at(into.address);
    this.testbed.reuse.write(access, medium, offset + at, length, tag);
  }

  /** Runs `touch` at the segment, by the best transport. */
  private exchange(
    run: Running,
    request: PlannedRequest,
    touch: (medium: Medium) => void,
    ended: (worked: boolean) => void,
  ): void {
    const { network, dataServers, shape } = this.testbed;
    const { process } = this;
    const { segmentId } = request;
    const { memberId } = run.access;
    const writes = run.transfer.opcode === 'WRITE';
    const end = (cause?: FaultCause, connectionId = 0): void => {
      run.open.delete(request);
      const told = cause && (cause !== 'canceled' || connectionId !== 0);
      if (told) run.faults.push(faultOf(cause, request, connectionId));
      ended(!cause);
    };
    const server = dataServers.get(this.segments.get(segmentId)?.dataAddress ?? '');
    if (run.state === 'CANCELED') return end('canceled');
    if (!server) return end('unknown-segment');
    const { paths } = network;
    const owner = server.process;
    const isOwn = !this.options.tcpOnly && owner === process;
    const isMapped =
      !this.options.tcpOnly && owner.host === process.host && server.isMemory(segmentId);
    const port = isOwn || isMapped ? undefined : paths.toPort(process.name, owner.name);
    const disk = server.isDisk(segmentId) ? paths.toDisk(owner.name, writes) : undefined;
    if (port ? port.mode === 'refused' : !owner.alive) return end('unreachable');
    const delayMs = network.delayMs(network.suffers('lateBytes'));

    if ((isOwn || isMapped) && !disk) {
      const medium = server.admit(isOwn ? 0 : memberId, 0, segmentId);
      if (typeof medium === 'string') return end(medium);
      const write = { memberId, process };
      if (writes) medium.directWrites.add(write);
      run.open.set(request, () => undefined);
      process.wake(delayMs, () => {
        touch(medium);
        medium.directWrites.delete(write);
        end(owner.alive ? undefined : 'unreachable');
      });
      return;
    }

    // A provider needs no connection to its own disk, and what it gives up there never lands.
    const connectionId = isOwn ? 0 : this.connectionTo(server);
    const finish = (cause?: FaultCause): void => {
      if (!run.open.has(request)) return;
      cancelTimer();
      const broke = cause && cause !== 'io';
      if (broke && this.connections.get(server) === connectionId) this.connections.delete(server);
      end(cause, writes && broke ? connectionId : 0);
    };
    const cancelTimer = process.after(shape.stallMs, () => {
      const moves = (port ?? disk)?.mode === 'slow' && owner.alive && !network.stormy;
      if (!moves) finish('stalled');
    });
    run.open.set(request, finish);
    const { length } = request;
    const [outward, back] = port?.onReturn ? [undefined, port] : [port, undefined];
    const serve = (): void => {
      if (isOwn && !run.open.has(request)) return;
      const admitted = server.admit(isOwn ? 0 : memberId, connectionId, segmentId);
      const medium = disk?.mode === 'refused' && typeof admitted !== 'string' ? 'io' : admitted;
      const refusal = typeof medium === 'string' ? medium : void touch(medium);
      if (refusal === 'io' && !writes) this.testbed.world.reach('a disk refused a read');
      if (writes && (refusal === 'fenced' || refusal === 'unreachable'))
        this.testbed.world.reach('a fence stopped a write');
      network.send(owner, process, () => paths.pass(back, length, process, () => finish(refusal)));
    };
    const arrive = (): void =>
      disk?.mode === 'refused' ? serve() : paths.pass(disk, length, owner, serve);
    network.send(process, owner, () => paths.pass(outward, length, owner, arrive), delayMs);
  }

  private connectionTo(server: DataServer): number {
    const id = this.connections.get(server) ?? ++this.testbed.lastConnectionId;
    this.connections.set(server, id);
    return id;
  }
}

function spansOf({ start, length }: Transfer, request: PlannedRequest): Span[] {
  const spans: Span[] = [];
  for (let at = 0; at < request.length; at += SPAN_BYTES) {
    const sourceOffset = request.sourceOffset + at;
    if (sourceOffset < start || sourceOffset >= start + length) continue;
    const spanBytes = Math.min(SPAN_BYTES, request.length - at);
    spans.push({ sourceOffset, targetOffset: request.targetOffset + at, length: spanBytes });
  }
  return spans;
}

function faultOf(
  cause: FaultCause,
  { segmentId, targetOffset }: PlannedRequest,
  connectionId: number,
): Fault {
  return { cause, message: cause, segmentId, targetOffset, connectionId };
}
