// The providers' life cycle: joining, going quiet, coming back and leaving. A provider is known by its
// name and outlasts its leases, so going quiet is never final.

import { sameSecret } from '../../../../packages/protocol/auth/secrets';
import { MAX_NAME_BYTES } from '../../../../packages/protocol/limits';
import { Tier, type ProviderInfo } from '../../../../packages/protocol/messages';
import { parseAddress } from '../../../../packages/runtime/address';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import type { Repair } from '../repair/repair';
import { announceSegment } from '../state/announcements';
import type { Member, Provider } from '../state/membership';
import type { State } from '../state/state';
import type { SegmentRegistry } from './segments';

const KEY_BYTES = 32;
/** Members renew at least once a second. */
const QUIET_AFTER_MS = 3000;

export class ProviderRegistry {
  constructor(
    private readonly state: State,
    private readonly repair: Repair,
    private readonly segmentRegistry: SegmentRegistry,
  ) {}

  check(info: ProviderInfo, attempt: number): void {
    const { providers } = this.state;
    if (info.name === '') throw new TorteError('INVALID', 'a provider needs a name');
    if (info.key.length !== KEY_BYTES) {
      throw new TorteError('INVALID', `a provider's key has ${KEY_BYTES} bytes`);
    }
    checkNames(info.name, info.host, info.zone, info.shmSocket);
    checkNames(info.controlAddress, info.dataAddress);
    parseAddress(info.controlAddress);
    parseAddress(info.dataAddress);
    const holder = providers.get(info.name);
    const sameProcess = holder && sameSecret(holder.info.key, info.key);
    // A Hello from before its lease resumes none, and names the segments that it had then.
    if (sameProcess && attempt <= holder.latest.attempt) {
      throw new TransientError('UNAVAILABLE', 'this provider has since opened a newer stream');
    }
    if (holder?.member && !holder.quiet && !sameProcess) {
      throw new TransientError(
        'CONFLICT',
        `a provider named ${quoteKey(info.name)} is already running at ` +
          `${holder.info.controlAddress}: give this one another --name`,
      );
    }
  }

  track(info: ProviderInfo): Provider {
    const heardMs = this.state.nowMs;
    const provider: Provider = {
      info,
      heardMs,
      quiet: false,
      suspect: false,
      witnesses: { clients: new Map(), providers: new Map() },
      latest: { attempt: 0, registration: 0 },
      segments: new Set(),
    };
    this.state.providers.set(info.name, provider);
    return provider;
  }

  /** `uids` are the segments whose contents the provider's process has. */
  attach(member: Member, info: ProviderInfo, uids: readonly Buffer[]): void {
    const known = this.state.providers.get(info.name);
    const provider = known ?? this.track(info);
    const newProcess = !known || !sameSecret(known.info.key, info.key);
    if (newProcess) {
      provider.info = info;
      provider.latest.registration = 0;
      this.state.record({ provider: { info } });
      this.state.out.log('info', { provider: info.name, host: info.host }, 'provider joined');
    }
    for (const segment of provider.segments) {
      const held = uids.some((uid) => uid.equals(segment.record.uid));
      if (!held && segment.record.tier !== Tier.TIER_SSD) {
        this.segmentRegistry.remove(segment);
      } else if (newProcess) {
        segment.claim = 'undeclared';
        this.segmentRegistry.setDraining(segment, false);
        this.segmentRegistry.updatePresence(segment);
        announceSegment(this.state, segment);
      } else if (segment.presence === 'alive') {
        // Since the take-over it has only been presumed alive.
        this.repair.scan([segment.id]);
      }
    }
    provider.latest.attempt = member.attempt;
    provider.member = member;
    member.provider = provider;
    this.hear(provider);
  }

  hear(provider: Provider): void {
    provider.heardMs = this.state.nowMs;
    provider.suspect = false;
    this.setQuiet(provider, false);
  }

  startServing(provider: Provider, ids: readonly number[]): void {
    if (ids.length === 0) return;
    const declared = new Set(ids);
    // A provider declares all that it has registered. The rest is from a call that was lost, even if a
    // new leader has presumed it to be served.
    for (const segment of provider.segments) {
      segment.claim = declared.has(segment.id) ? 'served' : 'disowned';
      if (segment.claim === 'disowned' && !segment.allocator?.usedBytes)
        this.segmentRegistry.remove(segment);
      else this.segmentRegistry.updatePresence(segment);
    }
  }

  detach(provider: Provider): void {
    provider.member = undefined;
    if (provider.segments.size > 0) this.setQuiet(provider, true);
    else this.forget(provider);
  }

  tick(): void {
    const quietAfterMs = Math.min(QUIET_AFTER_MS, this.state.settings.leaseMs);
    for (const provider of this.state.providers.values()) {
      if (this.state.nowMs - provider.heardMs > quietAfterMs) this.setQuiet(provider, true);
      if (provider.quiet && !provider.member && provider.segments.size === 0) {
        this.forget(provider);
      }
    }
  }

  private forget({ info: { name } }: Provider): void {
    this.state.record({ providerRemoved: name });
    this.state.providers.delete(name);
    this.state.out.log('info', { provider: name }, 'provider left');
  }

  private setQuiet(provider: Provider, quiet: boolean): void {
    if (provider.quiet === quiet) return;
    provider.quiet = quiet;
    const fields = { provider: provider.info.name };
    if (quiet) this.state.out.log('warn', fields, 'provider went quiet');
    else this.state.out.log('info', fields, 'provider is back');
    for (const segment of provider.segments) this.segmentRegistry.updatePresence(segment);
  }
}

export function checkNames(...names: string[]): void {
  const long = names.find((name) => Buffer.byteLength(name) > MAX_NAME_BYTES);
  if (long !== undefined) {
    const start = quoteKey(long.slice(0, 20));
    throw new TorteError('INVALID', `the name ${start}… is over ${MAX_NAME_BYTES} bytes long`);
  }
}
