// The faults, in rounds: up to three at once, held for a while, healed, and then a calm. They are
// dealt from a shuffled deck, so every kind comes up. The seed fixes kinds, targets and pauses.
// Every third round is instead one partial fault, which lasts long enough for progress to be judged.

import { execFileSync } from 'node:child_process';
import { closeSync, fstatSync, fsyncSync, openSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Child } from '../testing/child';
import type { Host } from '../testing/network';
import { nowMs, type Fault, type History } from './history';
import { partialFaults, type PartialFault } from './partial-faults';
import { judgedFromMs } from './progress';
import { Random } from './random';
import { awakeMs } from './stalls';
import type { Member, Testbed } from './testbed';

const DISK_HEADER_BYTES = 4096;
const BLOCK_BYTES = 16_384;
export const SUCCESSES_PER_CALM = 30;
const MAX_CALM_MS = 120_000;
const ROUNDS_PER_PARTIAL = 3;
/** How long a partial fault lasts after its grace, at least. */
const JUDGED_MS = 6000;
const TAKES_PROVIDER_AWAY = /^((kill|stop|freeze|unplug) provider|cut provider from master)$/;

type Dealt<T> = T & { kind: string };
type Heal = () => unknown;
interface Blow extends Pick<Fault, 'target' | 'destroys'> {
  strike(): Heal | void | Promise<Heal | void>;
}

export class Schedule {
  /** In the order begun. The times are those of the strike, and not of the healing. */
  readonly faults: Fault[] = [];
  private readonly random: Random;
  /** The only provider whose disk is ever damaged, on which the checker relies. */
  private readonly rotten: Member;

  constructor(
    private readonly bed: Testbed,
    seed: number,
    private readonly clock: Pick<History, 'stalls' | 'leaseMs'>,
  ) {
    this.random = new Random(`${seed}/schedule`);
    this.rotten = this.random.pick(bed.providers);
  }

  /**
   * Deals the kinds whose names match `only`. Everything is healed when it resolves. It ends early if
   * a process crashes.
   */
  async run(durationMs: number, only: RegExp): Promise<void> {
    const { bed, random } = this;
    const endMs = nowMs() + durationMs;
    const pause = (ms: number) => sleep(Math.max(0, Math.min(ms, endMs - nowMs())));
    const brief = dealer(this.kinds(), only, random);
    const partial = dealer(partialFaults(bed, random), only, random);
    if (!brief && !partial) throw new Error(`no kind of fault matches ${only}`);
    await this.untilServing('with no fault');
    for (let round = 0; nowMs() < endMs && bed.crashes().length === 0; round++) {
      const first = this.faults.length;
      if (partial && (!brief || round % ROUNDS_PER_PARTIAL === 1))
        await this.partialRound(partial());
      else if (brief) await this.briefRound(brief, pause);
      if (bed.stopped) return;
      const calm = pause(random.between(4000, 8000));
      await Promise.all([calm, this.untilServing('with every fault healed')]);
      for (const fault of this.faults.slice(first))
        if (TAKES_PROVIDER_AWAY.test(fault.kind)) fault.awayUntilMs = nowMs();
    }
  }

  private async briefRound(
    deal: () => Dealt<Blow>,
    pause: (ms: number) => Promise<void>,
  ): Promise<void> {
    const { random } = this;
    const heals = new Map<string, Heal | void>();
    for (let left = random.between(1, 3); left > 0; left--) {
      const { strike, ...fault } = deal();
      if (heals.has(fault.target)) continue;
      const startMs = nowMs();
      heals.set(fault.target, await strike());
      this.faults.push({ ...fault, startMs, endMs: nowMs() });
      await pause(random.between(0, 400));
    }
    // From well within a lease to past the lease, the election and the start of repair.
    await pause(random.pick([200, 1000, 2500, 5000]));
    if (!this.bed.stopped) await Promise.all([...heals.values()].map(async (heal) => heal?.()));
  }

  /** The end of the run does not cut it short. */
  private async partialRound({ kind, target, strike }: Dealt<PartialFault>): Promise<void> {
    const startMs = nowMs();
    const heal = strike();
    const fault: Fault = { kind, target, startMs, endMs: nowMs() };
    this.faults.push(fault);
    await this.untilJudged(fault, 0);
    await this.untilServing(`during "${kind}"`);
    await this.untilJudged(fault, JUDGED_MS);
    if (this.bed.stopped) return;
    fault.diagnosed = await this.bed.brokenPaths();
    fault.lastsUntilMs = nowMs();
    heal();
  }

  /** Stalls make a fault last longer, so that no less of it is judged. */
  private async untilJudged(fault: Fault, forMs: number): Promise<void> {
    const { bed, clock } = this;
    const judgedMs = () => awakeMs(clock.stalls, judgedFromMs(fault, clock, nowMs()), nowMs());
    while (!bed.stopped && judgedMs() < forMs) await sleep(100);
  }

  /** A slow machine gets longer calms, and so fewer faults, in place of a failure. */
  private async untilServing(when: string): Promise<void> {
    const { bed } = this;
    const wanted = bed.successes + SUCCESSES_PER_CALM;
    const deadlineMs = nowMs() + MAX_CALM_MS;
    while (bed.successes < wanted && !bed.stopped && bed.crashes().length === 0) {
      if (nowMs() > deadlineMs) throw new Error(`operations do not succeed, ${when}`);
      await sleep(100);
    }
  }

  private kinds(): Record<string, () => Blow> {
    const { bed, random } = this;
    const master = () => random.pick(bed.masters);
    const provider = () => random.pick(bed.providers);
    const client = () => random.pick(bed.clients);
    const redis = (strike: Blow['strike']) => () => ({ target: 'redis', strike });
    return {
      'kill master': () => this.end([master()], 'SIGKILL'),
      'kill both masters': () => this.end(bed.masters, 'SIGKILL'),
      'stop master': () => this.end([master()], 'SIGTERM'),
      'freeze master': () => freeze('masters', master().server.child),
      'unplug master': () => unplug(master().host),
      'cut master from etcd': () => cut(master().host, bed.services),
      'kill provider': () => ({ ...this.end([provider()], 'SIGKILL'), destroys: 'dram' }),
      // A drain that runs out of time loses what is left.
      'stop provider': () => ({ ...this.end([provider()], 'SIGTERM'), destroys: 'dram' }),
      'freeze provider': () => {
        const { name, child } = provider().server;
        return freeze(name, child);
      },
      'unplug provider': () => unplug(provider().host),
      'cut provider from master': () => cut(provider().host, master().host),
      'cut provider from S3': () => cut(provider().host, bed.services),
      'cut client from provider': () =>
        cut(client().host, random.pick(bed.providers.slice(1)).host),
      'unplug client': () => unplug(client().host),
      'freeze client': () => {
        const { child } = client();
        return freeze(child.name, child);
      },
      'kill client': () => this.killClient(client()),
      'unplug services': () => unplug(bed.services),
      'wipe Redis': redis(() => bed.redis.wipe()),
      'kill Redis': redis(() => bed.redis.stop().then(() => () => bed.redis.start())),
      'corrupt disk': () => {
        const damage = new Random(`${random.between(0, 2 ** 30)}`);
        const strike = () => flipBits(join(this.rotten.server.dir, 'disk'), damage);
        return { target: `disk of ${this.rotten.server.name}`, destroys: 'ssd', strike };
      },
    };
  }

  private end(members: Member[], signal: NodeJS.Signals): Blow {
    const servers = members.map(({ server }) => server);
    return {
      target: this.bed.masters.includes(members[0]) ? 'masters' : servers[0].name,
      strike: async () => {
        await Promise.all(servers.map(({ child }) => this.bed.expectEnd(child).kill(signal)));
        return () => Promise.all(servers.map((server) => server.start()));
      },
    };
  }

  private killClient(client: Testbed['clients'][number]): Blow {
    return {
      target: client.child.name,
      strike: async () => {
        await this.bed.expectEnd(client.child).kill();
        return () => (client.child = this.bed.startClient(client.host));
      },
    };
  }
}

/** Undefined if no kind matches. */
function dealer<T>(
  kinds: Record<string, () => T>,
  only: RegExp,
  random: Random,
): (() => Dealt<T>) | undefined {
  const names = Object.keys(kinds).filter((name) => only.test(name));
  if (names.length === 0) return undefined;
  const deck: string[] = [];
  return () => {
    if (deck.length === 0) deck.push(...random.shuffled(names));
    const kind = deck.pop()!;
    return { kind, ...kinds[kind]() };
  };
}

function freeze(target: string, child: Child): Blow {
  return { target, strike: () => child.freeze().then(() => () => child.resume()) };
}

function unplug(host: Host): Blow {
  return {
    target: host.ip,
    strike() {
      host.unplug();
      return () => host.plugIn();
    },
  };
}

function cut(host: Host, other: Host): Blow {
  const [command, ...args] = [...host.prefix, 'ip', 'neighbour', 'delete', other.ip, 'dev', 'eth0'];
  return {
    target: `${host.ip} to ${other.ip}`,
    strike() {
      host.cutFrom(other);
      return () => execFileSync(command, args);
    },
  };
}

/** Damages about half of the blocks that were ever written. */
function flipBits(path: string, random: Random): void {
  const fd = openSync(path, 'r+');
  const byte = Buffer.alloc(1);
  for (let at = DISK_HEADER_BYTES + 5, { size } = fstatSync(fd); at < size; at += BLOCK_BYTES) {
    readSync(fd, byte, 0, 1, at);
    if (byte[0] !== 0 && random.percent(50)) writeSync(fd, Buffer.of(byte[0] ^ 1), 0, 1, at);
  }
  fsyncSync(fd);
  closeSync(fd);
}
