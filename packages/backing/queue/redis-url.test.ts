import { parseRedisUrl, withPassword } from './redis-url';

test('a URL gives its servers, login, primary and database', () => {
  expect(parseRedisUrl('rediss+sentinel://u:p%40:x@a,[::1]:7/my%20main/3')).toEqual({
    secure: true,
    servers: [
      { host: 'a', port: 26379 },
      { host: '::1', port: 7 },
    ],
    shown: 'a,[::1]:7',
    username: 'u',
    password: 'p@:x',
    primaryName: 'my main',
    db: 3,
  });
  expect(parseRedisUrl('redis://a/')).toMatchObject({ servers: [{ port: 6379 }], db: 0 });
});

test.each([
  ...['http://a', 'redis://a/name', 'redis://a,', 'redis://a:99999', 'redis://:%zz@a'],
  ...['redis+sentinel://a', 'redis+sentinel://a/name/x', `redis://a${',a'.repeat(16)}`],
])('%s is refused', (url) => expect(() => parseRedisUrl(url)).toThrow('not a Redis URL'));

test('a password is added so that the standard parser, which earlier providers use, finds it', () => {
  const { username, password, host } = new URL(withPassword('redis://u@a:1/2', '$& @/'));
  expect([username, decodeURIComponent(password), host]).toEqual(['u', '$& @/', 'a:1']);
});
