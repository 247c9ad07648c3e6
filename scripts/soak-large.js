// `npm run soak:large [-- SIZE]`: sends a 5 GiB file through a real cluster and back, over each
// transport, by file and by pipe. It fails if a byte differs or the client's own memory passes the
// limit. That memory is RssAnon: the segments that a client maps over shm are the providers'.
//
// It needs SIZE and a fifth more in memory, and twice SIZE in the temporary directory.
const { execFileSync, spawn } = require('node:child_process');
const { createCipheriv, createHash } = require('node:crypto');
const { once } = require('node:events');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { pipeline } = require('node:stream/promises');
const { formatSize, MiB, parseSize } = require('../dist/packages/runtime/sizes');
const { ROOT, say } = require('./run');

const CLI = path.join(ROOT, 'dist/packages/cli/main.js');
const LIMIT_BYTES = 256 * MiB;
const CHUNK_BYTES = 4 * MiB;
const SAMPLE_MS = 10;

const sizeBytes = parseSize(process.argv[2] ?? '5GiB');
const dir = fs.mkdtempSync(path.join(tmpdir(), 'torte-soak-'));
const [source, copy] = ['source', 'copy'].map((name) => path.join(dir, name));
const env = { ...process.env, XDG_STATE_HOME: dir };
const read = (file) => fs.createReadStream(file, { highWaterMark: CHUNK_BYTES });

/** A key stream: no two blocks are alike, so a misplaced one shows. */
function* content() {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const zeros = Buffer.alloc(CHUNK_BYTES);
  for (let done = 0; done < sizeBytes; done += CHUNK_BYTES) {
    yield cipher.update(zeros.subarray(0, sizeBytes - done));
  }
}

async function digest(stream) {
  const hash = createHash('sha256');
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest('hex');
}

const start = (args) =>
  spawn(process.execPath, [CLI, ...args], { env, stdio: ['pipe', 'pipe', 2] });

/** Runs a command while `attend` feeds or drains it, and prints its row. */
async function measure(label, args, attend) {
  const startMs = performance.now();
  const child = start(args);
  let peakBytes = 0;
  const sampler = setInterval(() => {
    const status = fs.readFileSync(`/proc/${child.pid}/status`, 'utf8');
    peakBytes = Math.max(peakBytes, 1024 * (/RssAnon:\s*(\d+)/.exec(status)?.[1] ?? 0));
  }, SAMPLE_MS);
  child.on('exit', () => clearInterval(sampler));
  const [[code], result] = await Promise.all([once(child, 'exit'), attend?.(child)]);
  if (code !== 0) throw new Error(`${label}: torte exited with code ${code}`);
  const seconds = (performance.now() - startMs) / 1000;
  const rate = `${formatSize(sizeBytes / seconds)}/s`;
  console.log(`${label.padEnd(16)}${rate.padStart(14)}   peak RssAnon ${formatSize(peakBytes)}`);
  if (peakBytes >= LIMIT_BYTES) throw new Error(`${label}: over ${formatSize(LIMIT_BYTES)}`);
  return result;
}

async function roundTrip(master, transport, by, expected) {
  const flags = ['--master', master, '--transport', transport];
  const step = (command, file, attend) =>
    measure(`${transport} ${by} ${command}`, [command, 'large', file, ...flags], attend);
  let actual;
  if (by === 'file') {
    await step('put', source);
    await step('get', copy);
    actual = await digest(read(copy));
    fs.rmSync(copy);
  } else {
    await step('put', '-', (child) => pipeline(read(source), child.stdin));
    actual = await step('get', '-', (child) => digest(child.stdout));
  }
  if (actual !== expected) throw new Error(`${transport} ${by}: the bytes differ`);
  execFileSync(process.execPath, [CLI, 'del', 'large', ...flags], { env });
}

async function main() {
  say(`writing ${formatSize(sizeBytes)} to ${source}`);
  await pipeline(content(), fs.createWriteStream(source));
  const expected = await digest(read(source));
  const memory = `${Math.ceil((sizeBytes * 0.6) / MiB) + 64}MiB`;
  const up = start(['up', '--listen=127.0.0.1:0', `--memory=${memory}`, '--log-level=warn']);
  const ended = once(up, 'exit');
  process.on('exit', () => up.kill());
  try {
    const [line] = await Promise.race([once(up.stdout, 'data'), ended]);
    const master = /^ready (\S+)/.exec(line)?.[1];
    if (!master) throw new Error('the cluster did not start');
    for (const transport of ['shm', 'tcp']) {
      for (const by of ['file', 'pipe']) await roundTrip(master, transport, by, expected);
    }
    console.log(`identical each time, with the client under ${formatSize(LIMIT_BYTES)}`);
  } finally {
    up.kill();
    await ended;
  }
}

process.on('exit', () => fs.rmSync(dir, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
main().catch((error) => {
  say(error.message);
  process.exitCode = 1;
});
