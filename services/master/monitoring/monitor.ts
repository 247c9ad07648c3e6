// The status and counters of a Master's process, whether or not it leads. Its counters carry on
// from one term to the next, and reading them waits for nothing, so they can be had while the
// journal is stuck.

import { TorteError, TransientError } from '../../../packages/runtime/errors';
import { noCounters, sumCounters, type Counters } from '../core/stats/counters';
import type { Leader } from '../leader';
import type { Leadership } from '../leadership';

export type MasterState = 'starting' | 'rebuilding' | 'leading' | 'standby' | 'behind';

export class MasterMonitor {
  /** None while the Master is starting. */
  leadership?: Leadership;
  terms = 0;
  private past = noCounters();
  private latest?: Leader;

  /** Throws a TransientError, which names the leader if it is known, unless this Master serves. */
  leader(): Leader {
    if (!this.leadership) throw new TransientError('UNAVAILABLE', 'the Master is starting');
    const leader = this.leadership.leader();
    if (leader.unready) throw leader.unready;
    return leader;
  }

  /** Also one that does not serve yet. */
  get currentLeader(): Leader | undefined {
    try {
      return this.leadership?.leader();
    } catch (error) {
      if (error instanceof TorteError) return undefined;
      throw error;
    }
  }

  get state(): MasterState {
    if (!this.leadership) return 'starting';
    const leader = this.currentLeader;
    if (leader) return leader.unready ? 'rebuilding' : 'leading';
    return this.leadership.isLevelStandby ? 'standby' : 'behind';
  }

  get isReady(): boolean {
    return ['leading', 'standby'].includes(this.state);
  }

  /** Since the process began. */
  counters(): Counters {
    return this.latest ? sumCounters(this.past, this.latest.counters()) : sumCounters(this.past);
  }

  termBegan(leader: Leader): void {
    this.termEnded();
    this.latest = leader;
    this.terms++;
  }

  /** Lets go of the leader, which holds the whole index. */
  termEnded(): void {
    this.past = this.counters();
    this.latest = undefined;
  }
}
