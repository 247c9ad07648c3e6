// A stock of space allocated in advance, so that a put takes one round trip to the Master. A client
// that keeps putting one size asks for more of it in bulk, and gives back what it has not used as
// soon as it pauses.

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
  /** How many to hold. It doubles whenever a put finds none. */
  depth: number;
  puts: number;
  /** Asked for since the last look for idle stocks. */
  used: boolean;
  /** The Master has refused, so no more is asked until this stock is given up. */
  refused: boolean;
}

const MAX_STOCKS = 4;
const MAX_DEPTH = 512;
const MAX_STOCK_BYTES = 64 * MiB;
const PUTS_BEFORE_ASKING = 8;
const IDLE_MS = 100;

export class SpareGrants {
  private stocks: Stock[] = [];
  private cancelTimer?: Cancel;

  constructor(
    private readonly session: Session,
    private readonly clock: Clock,
  ) {}

  /** An allocation for a whole object, if one is in stock. */
  take(length: number, config: ReplicateConfig): Result | undefined {
    const stock = this.stockFor(length, config);
    if (!stock) return undefined;
    stock.used = true;
    if (++stock.puts < PUTS_BEFORE_ASKING || stock.refused) return undefined;
    const grant = stock.ready.shift();
    if (!grant) stock.depth = Math.min(2 * stock.depth, MAX_DEPTH, MAX_STOCK_BYTES / length);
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
    if (length > MAX_SHARD_BYTES || this.stocks.length === MAX_STOCKS) return undefined;
    const stock = {
      length,
      config,
      ready: new Fifo<Result>(),
      asked: 0,
      depth: 4,
      puts: 0,
      used: true,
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
      if (result.failure) stock.refused = true;
      else if (this.stocks.includes(stock)) stock.ready.push(result);
      else this.session.release(result.id);
    };
    for (; stock.ready.length + stock.asked + 1 <= stock.depth; stock.asked++) {
      const allocate = { offset: 0, length, config, follows: 0, avoid: [], ahead: true };
      this.session.request({ allocate }, granted);
    }
  }

  private watchIdle(): void {
    this.cancelTimer ??= this.clock.after(IDLE_MS, () => {
      this.cancelTimer = undefined;
      this.giveBack(({ used, refused }) => used && !refused);
      for (const stock of this.stocks) stock.used = false;
      if (this.stocks.length > 0) this.watchIdle();
    });
  }
}
