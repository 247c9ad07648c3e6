// A stock of space allocated in advance, so that a put takes one round trip to the Master. A client
// that keeps putting one size asks for more of it in bulk, and gives back what it has not used when
// it pauses.

import type { Cancel, Clock } from '../../runtime/clock';
import { Fifo } from '../../runtime/fifo';
import { MAX_SHARD_BYTES } from '../../protocol/limits';
import type { ReplicateConfig, Result } from '../../protocol/messages';
import type { Session } from '../../protocol/session/session';
import { MiB } from '../../runtime/sizes';

interface Stock {
  readonly length: number;
  readonly config: ReplicateConfig;
  /** The oldest first, so that puts fill memory in the order granted. */
  ready: Fifo<Result>;
  asked: number;
  /** How many to hold. It doubles whenever a put finds none, and falls by one at each refusal. */
  depth: number;
  puts: number;
  /** How many looks for idle stocks there have been since its last put. */
  idleLooks: number;
  /** The Master has refused since the last look, so the depth is not to grow. */
  refused: boolean;
}

const MAX_STOCKS = 4;
const MAX_DEPTH = 512;
const MAX_STOCK_BYTES = 64 * MiB;
const PUTS_BEFORE_ASKING = 8;
const LOOK_EVERY_MS = 100;
/** A cache makes room for others by eviction, so there a stock may outlast a longer pause. */
const [IDLE_LOOKS, IDLE_LOOKS_IN_CACHE] = [1, 20];

export class SpareGrants {
  private stocks: Stock[] = [];
  private cancelTimer?: Cancel;
  /** As the latest grant said. */
  inCache = false;

  constructor(
    private readonly session: Session,
    private readonly clock: Clock,
  ) {}

  /** An allocation for a whole object, if one is in stock. */
  take(length: number, config: ReplicateConfig): Result | undefined {
    const stock = this.stockFor(length, config);
    if (!stock) return undefined;
    stock.idleLooks = 0;
    if (++stock.puts < PUTS_BEFORE_ASKING) return undefined;
    const grant = stock.ready.shift();
    if (!grant && !stock.refused)
      stock.depth = Math.min(2 * stock.depth, MAX_DEPTH, Math.floor(MAX_STOCK_BYTES / length));
    if (stock.ready.length + stock.asked <= stock.depth / 2) this.restock(stock);
    return grant;
  }

  /** For when the segments or the lease have changed, and when nothing has been put for a while. */
  giveBack(keeps: (stock: Stock) => boolean = () => false): void {
    const kept = this.stocks.filter(keeps);
    for (const stock of this.stocks) {
      if (kept.includes(stock)) continue;
      for (let grant; (grant = stock.ready.shift());) this.session.release(grant.id);
    }
    this.stocks = kept;
    if (kept.length > 0) return;
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }

  private stockFor(length: number, config: ReplicateConfig): Stock | undefined {
    for (const stock of this.stocks) {
      const { dramReplicas, nvmeofReplicas, flush } = stock.config;
      const same = dramReplicas === config.dramReplicas && nvmeofReplicas === config.nvmeofReplicas;
      if (stock.length === length && same && flush === config.flush) return stock;
    }
    if (length > MAX_SHARD_BYTES) return undefined;
    if (this.stocks.length === MAX_STOCKS) {
      const idle = this.stocks.find(({ idleLooks }) => idleLooks > IDLE_LOOKS);
      if (!idle) return undefined;
      this.giveBack((stock) => stock !== idle);
    }
    const stock = {
      length,
      config,
      ready: new Fifo<Result>(),
      asked: 0,
      depth: 4,
      puts: 0,
      idleLooks: 0,
      refused: false,
    };
    this.stocks.push(stock);
    this.watchIdle();
    return stock;
  }

  private restock(stock: Stock): void {
    const { length, config } = stock;
    const granted = (result: Result): void => {
      stock.asked--;
      if (result.failure) {
        stock.refused = true;
        stock.depth--;
      } else if (this.stocks.includes(stock)) stock.ready.push(result);
      else this.session.release(result.id);
    };
    for (; stock.ready.length + stock.asked + 1 <= stock.depth; stock.asked++) {
      const allocate = { offset: 0, length, config, follows: 0, avoid: [], ahead: true };
      this.session.request({ allocate }, granted);
    }
  }

  private watchIdle(): void {
    this.cancelTimer ??= this.clock.after(LOOK_EVERY_MS, () => {
      this.cancelTimer = undefined;
      const mostLooks = this.inCache ? IDLE_LOOKS_IN_CACHE : IDLE_LOOKS;
      this.giveBack(({ idleLooks, depth }) => idleLooks < mostLooks && depth > 0);
      for (const stock of this.stocks) {
        stock.idleLooks++;
        stock.refused = false;
      }
      if (this.stocks.length > 0) this.watchIdle();
    });
  }
}
