import { hostname } from 'node:os';
import { Access } from '../protocol/auth/access';
import { advertisedAddress, parseAddress, parseAddressList } from './address';

test('a list may mix names, IPv4 and IPv6', () => {
  expect(parseAddressList('a.test:1, 127.0.0.1:2,[::1]:3')).toEqual([
    'a.test:1',
    '127.0.0.1:2',
    '[::1]:3',
  ]);
});

test.each(['', 'host', ':1', 'host:65536', '::1:7400', 'http://host:1'])(
  '%j is refused',
  (text) => {
    expect(() => parseAddress(text)).toThrow('write HOST:PORT');
  },
);

test.each(['127.0.0.9:1', '[::1]:1', 'localhost:1'])('%s is loopback', (text) => {
  expect(new Access().listenAddress(text).port).toBe(1);
});

test.each(['0.0.0.0:1', '[::]:1', '127.0.0.1.test:1'])('listening on %s needs consent', (text) => {
  expect(() => new Access().listenAddress(text)).toThrow('not a loopback address');
  expect(new Access({ insecure: true }).listenAddress(text).port).toBe(1);
});

test.each([
  [undefined, hostname(), 5],
  ['a.test', 'a.test', 5],
  ['a.test:9', 'a.test', 9],
  ['::1', '::1', 5],
])('a wildcard listener told to advertise %s gives a usable address', (advertise, host, port) => {
  expect(advertisedAddress({ host: '0.0.0.0', port: 5 }, advertise)).toEqual({ host, port });
});
