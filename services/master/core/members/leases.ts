// Leases. A member keeps its lease across streams and Masters; when the lease ends, its pins go and
// its grants are quarantined.

import {
  DEFAULT_CLIENTS_PER_ADDRESS,
  MAX_HELD_PER_MEMBER,
  MAX_MEMBERS,
  SESSION_VERSION,
} from '../../../../packages/protocol/limits';
import type { Hello, Lease } from '../../../../packages/protocol/messages';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import { IdMap } from '../../../../packages/runtime/id-map';
import type { LeaseEntry } from '../index/metadata';
import type { Fences } from '../space/fences';
import { declareGrants } from '../space/grants';
import type { Pins } from '../space/pins';
import type { Space } from '../space/space';
import { announceAll, announceRoster } from '../state/announcements';
import { JOURNAL_FULL } from '../state/journal-room';
import type { Member } from '../state/membership';
import type { Digests, TokenCheck } from '../state/settings';
import { findMember, type State } from '../state/state';
import type { Waits } from '../state/waits';
import { addTokens, checkRole, mayResume, noteRoles, roleOf } from './admission';
import type { PathHealth } from './path-health';
import { checkNames, type ProviderRegistry } from './providers';

const SECRET_BYTES = 16;

export class Leases {
  private readonly leasesByAddress = new Map<string, number>();

  constructor(
    private readonly state: State,
    private readonly waits: Waits,
    private readonly space: Space,
    private readonly pins: Pins,
    private readonly fences: Fences,
    private readonly providerRegistry: ProviderRegistry,
    private readonly pathHealth: PathHealth,
  ) {}

  open(session: number, hello: Hello, digests: Digests, address?: string): Member {
    checkRole(this.state, hello, digests);
    this.checkHello(hello);
    const named = findMember(this.state, hello.resume);
    const resumed = named && mayResume(this.state, named, hello, digests) ? named : undefined;
    if (resumed && hello.attempt <= resumed.attempt) {
      throw new TransientError('UNAVAILABLE', 'a newer stream has taken over this lease');
    }
    const member = resumed ?? this.admit(hello, digests, address);
    addTokens(this.state, member, digests);
    const replaced = new TransientError('UNAVAILABLE', 'a newer stream has replaced this one');
    const holder = hello.provider && this.state.providers.get(hello.provider.name)?.member;
    if (holder && holder !== member) this.end(holder, replaced);
    this.endSession(member, replaced);

    member.attempt = hello.attempt;
    member.heardMs = this.state.nowMs;
    if (resumed) {
      this.pins.declare(member, hello.pins);
      declareGrants(this.state, this.space, member, hello.allocations);
    }
    const lease = this.leaseOf(member);
    if (hello.provider) {
      this.providerRegistry.attach(member, hello.provider, hello.segmentUids);
      const { name, controlAddress } = hello.provider;
      const link = { session, name, address: controlAddress, attempt: hello.attempt, lease };
      this.state.out.command({ kind: 'link', session, link });
    }
    member.session = session;
    this.state.sessions.set(session, member);
    this.state.out.message(session).welcome = {
      version: SESSION_VERSION,
      lease,
      leaseMs: member.lease.record.leaseMs,
      leader: this.state.settings.address,
      backingUrl: hello.provider ? this.state.settings.backingUrl : '',
      redisUrl: hello.provider ? this.state.settings.redisUrl : '',
      backingIdentity: hello.provider ? this.state.metadata.cluster.backing : '',
    };
    announceAll(this.state, member);
    return member;
  }

  track(lease: LeaseEntry, address?: string): Member {
    const member: Member = {
      id: lease.record.id,
      lease,
      attempt: 0,
      heardMs: this.state.nowMs,
      settledBelow: 0,
      pins: new IdMap(),
      waits: new Map(),
      deferred: 0,
      spareBytes: 0,
      address,
    };
    this.state.members.set(member.id, member);
    this.count(member, 1);
    return member;
  }

  /** The lease goes on, and the member may resume it. */
  endSession(member: Member, error?: TorteError): void {
    const { session, provider } = member;
    if (session === undefined) return;
    this.state.sessions.delete(session);
    for (const id of member.waits.keys()) this.waits.cancel(member, id);
    this.pathHealth.sessionEnded(member);
    member.session = undefined;
    member.provider = undefined;
    member.deferred = 0;
    this.state.out.command({ kind: 'end', session, error });
    if (provider) this.providerRegistry.detach(provider);
  }

  end(member: Member, error?: TorteError): void {
    this.endSession(member, error);
    this.state.record({ memberRemoved: member.id });
    if (this.state.members.delete(member.id)) {
      this.count(member, -1);
      this.state.spareBytes -= member.spareBytes;
    }
    this.pins.releaseAll(member);
    this.fences.cutOffMember(member.id);
  }

  tick(): void {
    for (const member of this.state.members.values()) {
      if (this.state.nowMs - member.heardMs <= member.lease.record.leaseMs) continue;
      this.end(member, new TransientError('UNAVAILABLE', 'the lease ran out'));
    }
  }

  /** Providers are told even if no lease ends now, since an earlier one's credentials may be kept. */
  setTokens(check: TokenCheck): void {
    this.state.tokenCheck = check;
    for (const member of this.state.members.values()) {
      const { tokenDigests, provides, host } = member.lease.record;
      noteRoles(this.state, member);
      if (check(tokenDigests, roleOf(provides))) continue;
      this.state.out.log(
        'warn',
        { member: member.id, host },
        'ended a lease whose token is withdrawn',
      );
      // The member may have another token by now.
      this.end(member, new TransientError('DENIED', 'the token has been withdrawn'));
    }
    announceRoster(this.state);
  }

  private count({ address }: Member, change: number): void {
    const { leasesByAddress } = this;
    if (address === undefined) return;
    const count = (leasesByAddress.get(address) ?? 0) + change;
    if (count > 0) leasesByAddress.set(address, count);
    else leasesByAddress.delete(address);
  }

  private admit({ host, zone, provider }: Hello, digests: Digests, address?: string): Member {
    const { metadata, environment, settings } = this.state;
    if (this.state.members.size >= MAX_MEMBERS) {
      throw new TransientError('UNAVAILABLE', `a cluster may have ${MAX_MEMBERS} members`);
    }
    const { clientsPerAddress = DEFAULT_CLIENTS_PER_ADDRESS } = settings;
    if (address !== undefined && (this.leasesByAddress.get(address) ?? 0) >= clientsPerAddress) {
      throw new TransientError(
        'UNAVAILABLE',
        `${address} holds ${clientsPerAddress} leases, the most for one address: close some clients, ` +
          'or give the Master a higher --clients-per-address',
      );
    }
    if (this.state.journalRoom === 'none') throw new TransientError('FULL', JOURNAL_FULL);
    const id = metadata.cluster.lastMemberId + 1;
    const secret = environment.secretBytes(SECRET_BYTES);
    this.state.record({ cluster: { ...metadata.cluster, lastMemberId: id } });
    const holder = {
      tokenDigests: this.state.tokenCheck ? [...digests] : [],
      provides: !!provider,
    };
    this.state.record({ member: { id, secret, leaseMs: settings.leaseMs, host, zone, ...holder } });
    this.state.out.sync('first');
    return this.track(metadata.lease(id), address);
  }

  private leaseOf({ id, lease }: Member): Lease {
    const { metadata } = this.state;
    return { clusterId: metadata.cluster.id, memberId: id, secret: lease.record.secret };
  }

  private checkHello(hello: Hello): void {
    if (hello.minVersion > SESSION_VERSION || hello.maxVersion < SESSION_VERSION) {
      throw new TorteError(
        'UNSUPPORTED',
        `this Master speaks session protocol ${SESSION_VERSION}, and the member ` +
          `${hello.minVersion} to ${hello.maxVersion}: upgrade the older one`,
      );
    }
    if (Math.max(hello.pins.length, hello.allocations.length) > MAX_HELD_PER_MEMBER) {
      throw new TorteError(
        'INVALID',
        `a member may hold ${MAX_HELD_PER_MEMBER} pins or allocations`,
      );
    }
    checkNames(hello.host, hello.zone);
    if (hello.provider) this.providerRegistry.check(hello.provider, hello.attempt);
  }
}
