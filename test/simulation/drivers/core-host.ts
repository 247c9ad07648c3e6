// Hosts one C++ core on a simulated process, as native/client/host does on a real one: it gives the
// core its clock, wires and engine, and settles it after each turn of events.

import { NO_BYTES } from '../../../packages/protocol/messages';
import type { Cancel } from '../../../packages/runtime/clock';
import {
  TransientError,
  UnreachableError,
  type TorteError,
} from '../../../packages/runtime/errors';
import type { SimulatedEngine } from '../model/engine';
import { dialBytes, type ByteWire } from '../model/grpc';
import { fill } from '../model/memory';
import type { Testbed } from '../testbed';
import type { Process } from '../world';
import { ErrorKind, ItemFlag, loadAddon, Operation } from './addon';
import type { CoreTransfer, CoreWorld, ItemResult, Range, Request } from './addon';
import { TIMEOUT_MS } from './driver';

export interface CallItem {
  key: string;
  /** A fetch is not given it, but its value ends up there. */
  buffer?: Buffer;
}

export interface Call {
  results: Promise<ItemResult[]>;
  cancel(): void;
}

interface Running {
  items: (CallItem & Range)[];
  fetches: boolean;
  ended(results: ItemResult[]): void;
}

export class CoreHost implements CoreWorld {
  private readonly addon = loadAddon();
  private readonly wires = new Map<number, ByteWire>();
  /** The engine's number for each transfer, by the core's. */
  private readonly transfers = new Map<number, number>();
  private readonly calls = new Map<number, Running>();
  private readonly core: number;
  private lastCall = 0;
  private settleIsDue = false;
  private alarm?: { atMs: number; cancel: Cancel };
  private onFinished?: () => void;

  constructor(
    private readonly testbed: Testbed,
    private readonly process: Process,
    private readonly engine: SimulatedEngine,
  ) {
    const { world } = testbed;
    this.core = this.addon.open(this, testbed.masterAddresses, process.host, TIMEOUT_MS);
    // Not when the process exits: the engine model may still look at a dead writer's memory.
    world.onEnd.push(() => {
      const leaked = this.addon.destroy(this.core);
      if (leaked !== 0) world.fail('no memory leaks', `the C++ cores left ${leaked} blocks`);
    });
    this.settleSoon();
  }

  start(request: Request, given: CallItem[]): Call {
    const { addon, core, calls } = this;
    const id = ++this.lastCall;
    const fetches = request.operation === Operation.fetch;
    const items = given.map(({ key, buffer }) => {
      return {
        key,
        buffer,
        address: buffer ? addon.addressOf(buffer) : 0,
        length: buffer?.length ?? 0,
      };
    });
    const lent = fetches ? items.map(({ key }) => ({ key, address: 0, length: 0 })) : items;
    addon.start(core, id, request, lent);
    this.settleSoon();
    const cancel = (): void => {
      if (calls.has(id)) addon.cancel(core, id);
      this.settleSoon();
    };
    return { results: new Promise((ended) => calls.set(id, { items, fetches, ended })), cancel };
  }

  shutDown(): Promise<void> {
    this.addon.shutDown(this.core);
    this.settleSoon();
    return new Promise((resolve) => (this.onFinished = resolve));
  }

  nowMs(): number {
    return this.process.nowMs();
  }

  dial(wire: number, address: string, method: string): void {
    if (method !== 'Session') throw new Error(`the simulator has no ${method} for the core`);
    const received = (message: Buffer): void => {
      this.addon.received(this.core, wire, message);
      this.settleSoon();
    };
    const closed = (error: TorteError): void => {
      this.wires.delete(wire);
      this.addon.closed(this.core, wire, error.code, error.message, kindOf(error));
      this.settleSoon();
    };
    this.wires.set(wire, dialBytes(this.testbed, this.process, address, { received, closed }));
  }

  send(wire: number, message: Buffer): void {
    this.wireOf(wire).send(message);
  }

  hangUp(wire: number): void {
    this.wireOf(wire).close();
    this.wires.delete(wire);
  }

  setIdentity(memberId: number): void {
    this.engine.setIdentity({ clusterId: NO_BYTES, memberId });
  }

  addSegment(id: number, sizeBytes: number, dataAddress: string): void {
    this.engine.addSegment({ id, sizeBytes, dataAddress, shmSocket: '', credential: NO_BYTES });
  }

  removeSegment(id: number): void {
    this.engine.removeSegment(id);
  }

  move(id: number, given: CoreTransfer, probedSegment: number): void {
    const { writes, plan, start, length, checksums } = given;
    const transfer = {
      opcode: writes ? ('WRITE' as const) : ('READ' as const),
      ...{ plan, start, length },
      buffers: probedSegment ? [] : given.buffers.map((range) => this.bufferAt(range)),
      checksums: checksums && this.addon.view(checksums.address, checksums.length),
      probes: probedSegment || undefined,
    };
    const own = this.engine.submit(transfer, (result) => {
      this.transfers.delete(id);
      this.addon.transferEnded(this.core, id, result);
      this.settleSoon();
    });
    this.transfers.set(id, own);
  }

  cancel(transfer: number): void {
    this.engine.cancel(this.transfers.get(transfer) ?? 0);
  }

  changed(id: number, ended: boolean, results: ItemResult[]): void {
    const call = this.calls.get(id);
    if (!call) throw new Error(`the core told of call ${id} after its end`);
    if (!ended) return this.giveMemory(id, call, results);
    results.forEach(({ code, data, bytes }, at) => {
      const { buffer, address } = call.items[at];
      if (!call.fetches || code !== 'OK' || bytes === 0 || data === address || !buffer) return;
      const value = this.addon.view(data, bytes);
      fill(buffer.subarray(0, bytes), (offset) => value.readInt32LE(offset));
    });
    this.calls.delete(id);
    call.ended(results);
  }

  /** The caller takes its time, so the task may have been stopped, or want another size, by then. */
  private giveMemory(id: number, { items }: Running, results: ItemResult[]): void {
    const addresses = results.map(({ flags }, at) =>
      flags & ItemFlag.wantsMemory ? items[at].address : 0,
    );
    this.process.wake(this.testbed.world.random.spread(0.01, 5), () => {
      if (!this.calls.has(id)) return;
      this.testbed.world.reach('the core was given memory for a value');
      this.addon.giveMemory(this.core, id, addresses);
      this.settleSoon();
    });
  }

  /** A part of a caller's buffer if it is one, so that the engine can tell whose it holds. */
  private bufferAt({ address, length }: Range): Buffer {
    for (const { items } of this.calls.values())
      for (const item of items) {
        const offset = address - item.address;
        if (item.buffer && offset >= 0 && offset + length <= item.length)
          return item.buffer.subarray(offset, offset + length);
      }
    return this.addon.view(address, length);
  }

  private wireOf(wire: number): ByteWire {
    const open = this.wires.get(wire);
    if (!open) throw new Error(`the core used wire ${wire} after its end`);
    return open;
  }

  private settleSoon(): void {
    if (this.settleIsDue) return;
    this.settleIsDue = true;
    this.process.soon(() => {
      this.settleIsDue = false;
      this.settle();
    });
  }

  private settle(): void {
    const { process } = this;
    const atMs = this.addon.settle(this.core);
    if (this.onFinished && this.addon.isFinished(this.core)) return this.onFinished();
    if (atMs === this.alarm?.atMs) return;
    this.alarm?.cancel();
    this.alarm = undefined;
    if (atMs === Infinity) return;
    const cancel = process.after(atMs - process.nowMs(), () => {
      this.alarm = undefined;
      this.settle();
    });
    this.alarm = { atMs, cancel };
  }
}

function kindOf(error: TorteError): number {
  if (error instanceof UnreachableError) return ErrorKind.unreachable;
  return error instanceof TransientError ? ErrorKind.transient : ErrorKind.final;
}
