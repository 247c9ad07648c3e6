// `connect`, which builds a Store. It is returned only once it has a lease and has lent its memory;
// on any failure all of it is closed again.

import { hostname } from 'node:os';
import { Engine } from '../engine';
import { Access } from '../protocol/auth/access';
import { parseAddressList } from '../runtime/address';
import { systemClock } from '../runtime/clock';
import { TorteError, TransientError, UnreachableError } from '../runtime/errors';
import { grpcDial } from '../protocol/grpc/dial';
import { DEFAULT_MASTER } from '../protocol/limits';
import { parseSize } from '../runtime/sizes';
import { checkDrainTimeout, checkDuration, checkOptions, invalid, shown } from './arguments';
import { accessOptionsOf } from './credentials';
import { Lender } from './lender';
import { Link } from './link';
import { Store } from './store';
import type { ConnectOptions } from './types';

const DEFAULT_TIMEOUT_MS = 30_000;
const DEFAULT_DRAIN_TIMEOUT_MS = 25_000;
/** If nothing at all answers for this long, there is no Master to wait for. */
const UNREACHABLE_MS = 2000;
const TEXT_OPTIONS = [
  'master',
  'host',
  'zone',
  'congestion',
  'name',
  'listen',
  'advertise',
] as const;

export async function connect(options: ConnectOptions = {}): Promise<Store> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = checkOptions(options);
  checkConnectOptions(options);
  const master = options.master ?? (process.env.TORTE_MASTER || DEFAULT_MASTER);
  const addresses = parseAddressList(master);
  const memoryBytes = options.segment === undefined ? 0 : parseSize(options.segment);
  const {
    host = hostname(),
    zone = '',
    transports,
    congestion,
    rdmaDevices,
    rdmaQueuePairs,
  } = options;
  const stallMs = checkDuration('stallMs', options.stallMs);
  const drainTimeoutMs = checkDrainTimeout(options.drainTimeoutMs) ?? DEFAULT_DRAIN_TIMEOUT_MS;
  const accessOptions = accessOptionsOf(options);
  const access = new Access(accessOptions);

  const engine = new Engine({
    transports,
    stallMs: stallMs && Math.ceil(stallMs),
    congestion,
    rdmaDevices,
    rdmaQueuePairs,
    onFallback: (text) => process.emitWarning(text, 'TorteWarning'),
  });
  const clock = systemClock;
  const link = new Link({
    addresses,
    dial: grpcDial(access, 'client'),
    clock,
    engine,
    host,
    zone,
    timeoutMs,
  });
  const { name, listen = '127.0.0.1:0', advertise } = options;
  const lender = new Lender(
    {
      master,
      host,
      zone,
      congestion,
      name,
      listen,
      advertise,
      access: accessOptions,
      rdmaDevices,
      rdmaQueuePairs,
    },
    drainTimeoutMs,
  );
  const store = new Store(link, engine, lender, access);
  access.watch({ info: () => undefined, error: warnOfFile });
  try {
    await join(link, addresses);
    if (memoryBytes > 0) await lender.lend(memoryBytes);
  } catch (error) {
    await store.close();
    throw error;
  }
  return store;
}

function warnOfFile({ cause }: { cause?: string }, message: string): void {
  process.emitWarning(`${message}: ${cause}`, 'TorteWarning');
}

function checkConnectOptions(options: ConnectOptions): void {
  for (const name of TEXT_OPTIONS) {
    const value: unknown = options[name];
    if (value !== undefined && typeof value !== 'string') {
      throw invalid(`${name} must be a string, not ${shown(value)}`);
    }
  }
  const transports: unknown = options.transports;
  if (transports !== undefined && !(Array.isArray(transports) && transports.length > 0)) {
    throw invalid("transports must list at least one, such as ['tcp']");
  }
}

/** Waits out an election or a Master's start, but not the absence of any Master. */
function join(link: Link, addresses: readonly string[]): Promise<void> {
  const { clock, session } = link;
  return new Promise((resolve, reject) => {
    const giveUp = (cause = session.interruption): void => {
      cancelTimer();
      const detail = cause?.message ?? `no answer within ${link.timeoutMs} ms`;
      const message =
        `cannot reach a Master at ${addresses.join(', ')}: ${detail}. ` +
        'Start one with `torte up`, or name yours with --master or TORTE_MASTER';
      reject(
        cause && !(cause instanceof TransientError)
          ? cause
          : new TorteError('UNAVAILABLE', message),
      );
    };
    const cancelTimer = clock.after(link.timeoutMs, giveUp);
    let [answeredMs, refusals] = [clock.nowMs(), 0];
    link.onInterrupted = (error) => {
      if (!(error instanceof TransientError)) return giveUp(error);
      if (!(error instanceof UnreachableError)) [answeredMs, refusals] = [clock.nowMs(), 0];
      const triedAllTwice = ++refusals > 2 * addresses.length;
      if (triedAllTwice && clock.nowMs() - answeredMs > UNREACHABLE_MS) giveUp(error);
    };
    session.onRenewal(() => {
      cancelTimer();
      link.onInterrupted = () => undefined;
      resolve();
    });
    session.open();
  });
}
