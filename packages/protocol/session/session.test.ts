import type { Clock } from '../../runtime/clock';
import { TorteError, UnreachableError } from '../../runtime/errors';
import type { Dial, WireEvents } from './master-stream';
import {
  Delete,
  Lease,
  NO_BYTES,
  SessionResponse,
  Welcome,
  type Result,
  type SessionRequest,
} from '../messages';
import { Session } from './session';

const LEASE_MS = 1200;
const pass = (ms: number): void => jest.advanceTimersByTime(ms);
const clock: Clock = {
  nowMs: () => Date.now(),
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs);
    return () => clearTimeout(timer);
  },
  soon: (action) => void setTimeout(action, 0),
};

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

function start() {
  const wires: { address: string; events: WireEvents; sent: SessionRequest[] }[] = [];
  const dial: Dial = (address, events) => {
    const sent: SessionRequest[] = [];
    wires.push({ address, events, sent });
    return { send: (message) => void sent.push(message), close: jest.fn() };
  };
  const session = new Session(
    { addresses: ['a:1', 'b:1'], dial, clock },
    {
      introduce: () => ({ host: '', zone: '', segmentUids: [] }),
      welcomed: jest.fn(),
      announced: jest.fn(),
      interrupted: jest.fn(),
    },
  );
  session.open();
  const wire = () => wires[wires.length - 1];
  const say = (fields: Partial<SessionResponse>): void =>
    wire().events.received({ ...SessionResponse.decode(NO_BYTES), ...fields });
  const results: Result[] = [];
  return {
    session,
    wire,
    say,
    results,
    del: () => session.request({ delete: Delete.decode(NO_BYTES) }, (r) => results.push(r)),
    batches: () =>
      wire()
        .sent.map(({ operations }) => operations.map(({ id }) => id))
        .filter((ids) => ids.length > 0),
    welcome(secret = 'first'): void {
      const lease = { ...Lease.decode(NO_BYTES), secret: Buffer.from(secret) };
      const welcome = { ...Welcome.decode(NO_BYTES), lease, leaseMs: LEASE_MS };
      say({ welcome, renewal: wire().sent[0].renewal });
      pass(1);
    },
    drop(error: TorteError = new UnreachableError('UNAVAILABLE', 'gone')): void {
      wire().events.closed(error);
      pass(1);
    },
  };
}

test('all that is asked in one turn shares a message', () => {
  const t = start();
  t.welcome();
  const ids = [t.del(), t.del(), t.del()];
  pass(1);
  expect(t.batches()).toEqual([ids]);
});

test('the lease counts from when the renewal was sent, and nothing is sent past it', () => {
  const t = start();
  pass(1000);
  t.welcome();
  expect(t.session.leaseIsCertain).toBe(true);
  pass(LEASE_MS - 1000);
  const id = t.del();
  pass(200);
  expect([t.session.leaseIsCertain, t.batches()]).toEqual([false, []]);
  t.say({ renewal: t.wire().sent[1].renewal });
  pass(1);
  expect(t.batches()).toEqual([[id]]);
});

test.each([
  ['is sent again under the same lease', 'first', [[1]], []],
  [
    'is of unknown outcome under a new lease',
    'second',
    [],
    [expect.stringMatching('may or may not')],
  ],
])('after a reconnect an unanswered change %s', (_, secret, batches, failures) => {
  const t = start();
  t.welcome();
  t.del();
  pass(1);
  t.drop();
  expect(t.wire().sent[0].hello).toMatchObject({ attempt: 2, resume: t.session.lease });
  t.welcome(secret);
  expect(t.batches()).toEqual(batches);
  expect(t.results.map(({ failure }) => failure?.message)).toEqual(failures);
});

test('a silent Master is given up for the next', () => {
  const t = start();
  pass(1900);
  expect(t.wire().address).toBe('a:1');
  pass(200);
  expect(t.wire().address).toBe('b:1');
});

test('a refusal fails what is waiting', () => {
  const t = start();
  t.del();
  t.drop(new TorteError('UNSUPPORTED', 'upgrade'));
  expect(t.results).toMatchObject([{ failure: { message: 'upgrade' } }]);
});

test('closing ends the lease and leaves no timer', () => {
  const t = start();
  t.welcome();
  t.session.close();
  expect([t.wire().sent.at(-1)?.leave, jest.getTimerCount()]).toEqual([true, 0]);
});
