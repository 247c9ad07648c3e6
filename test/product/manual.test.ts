// The manual's first pages, run as they are written. They use the default ports and addresses of
// their own, so each machine here is a network namespace.

import * as fs from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { Child, Network, python, ROOT, withCluster, type Cluster, type Host } from '../testing';
import { snippetsOf, type Snippet } from './testing/snippets';

/** npm-install.test.ts and python-install.test.ts install; and the test commands are what run this. */
const NOT_RUN_HERE =
  /^(sudo apt-get|git clone|pip (install|wheel)|npm (install|test|run test:all))\b.*\n/gm;
const RUNS_A_SERVER = /^(npm start|npx torte (master|provider))\b/m;

const runnable = (page: string) =>
  snippetsOf(page)
    .filter(({ language }) => language !== 'text')
    .map((snippet) => ({ ...snippet, code: snippet.code.replace(NOT_RUN_HERE, '') }))
    .filter(({ code }) => code !== '');

/** A reader at one machine, in one directory. */
class Reader {
  private readonly home: string;
  private readonly host: Host;
  readonly cwd: string;

  /** With no `cwd`, in a project that has the checkout installed. */
  constructor(
    private readonly cluster: Cluster,
    network: Network,
    cwd?: string,
  ) {
    this.home = fs.mkdtempSync(join(cluster.dir, 'home-'));
    this.host = network.addHost();
    this.cwd = cwd ?? this.home;
    const modules = join(this.home, 'node_modules');
    fs.mkdirSync(join(modules, '.bin'), { recursive: true });
    fs.symlinkSync(ROOT, join(modules, 'torte'));
    fs.symlinkSync('../torte/dist/packages/cli/main.js', join(modules, '.bin/torte'));
    fs.symlinkSync(join(ROOT, 'node_modules/.bin/tsx'), join(modules, '.bin/tsx'));
    cluster.onStop(() => this.shell('node_modules/.bin/torte down --force', this.home).exited);
  }

  /** Gives what it printed. A server is left running once it is ready. */
  async run({ language, code }: Pick<Snippet, 'language' | 'code'>): Promise<string> {
    const child = this.shell(language === 'sh' ? code : this.commandFor(language, code));
    if (language === 'sh' && RUNS_A_SERVER.test(code)) {
      let line = '';
      while (!line.startsWith('ready ')) line = await child.nextLine();
      return line;
    }
    const exit = await child.exited;
    if (exit.code !== 0)
      throw new Error(`${code}ended with ${exit.code ?? exit.signal}:\n${child.stderr}`);
    return child.stdout.toString();
  }

  private commandFor(language: string, code: string): string {
    const input = ` <<'END'\n${code}END`;
    if (language === 'js') return `node --input-type=module${input}`;
    if (language === 'ts') return `cat > hello.mts${input}\nnpx tsx hello.mts`;
    if (language !== 'python') throw new Error(`cannot run a block of "${language}"`);
    const { command, env } = python();
    const path = dirname(command) + delimiter + process.env.PATH;
    return `PATH='${path}' PYTHONPATH='${env.PYTHONPATH}' python${input}`;
  }

  private shell(script: string, cwd = this.cwd): Child {
    const child = new Child(script, ['-e', '-o', 'pipefail', '-c', script], {
      interpreter: 'bash',
      // In a group of its own, since npx passes no SIGKILL on to the server that it runs.
      prefix: ['setsid', ...this.host.prefix],
      cwd,
      env: {
        XDG_STATE_HOME: this.home,
        npm_config_cache: join(this.home, '.npm'),
        npm_config_offline: 'true',
      },
    });
    this.cluster.onStop(() => {
      if (child.running) process.kill(-child.pid, 'SIGKILL');
      return child.exited;
    });
    return child;
  }
}

function withReaders(body: (reader: (cwd?: string) => Reader) => Promise<void>): Promise<void> {
  return withCluster({ master: false }, (cluster) => {
    const network = new Network(cluster);
    return body((cwd) => new Reader(cluster, network, cwd));
  });
}

async function runAll(reader: Reader, snippets: Snippet[]): Promise<string[]> {
  const outputs = [];
  for (const snippet of snippets) outputs.push(await reader.run(snippet));
  return outputs;
}

test("the README's snippets work in a clone, and then those of the Python page", () =>
  withReaders(async (newReader) => {
    const reader = newReader(ROOT);
    expect(await runAll(reader, runnable('README.md'))).toEqual([
      'ready 127.0.0.1:7400',
      expect.stringMatching(/^hello$[^]*provider-2/m),
      'keys and values\n',
      'hello\n',
    ]);
    expect(await runAll(reader, runnable('docs/python.md'))).toEqual([
      '1023.0 None\n',
      "[bytearray(b'hello'), None]\n",
      "{'step': 30}\n",
      '[0 7 0]\n',
    ]);
  }));

describe('getting started', () => {
  const snippets = runnable('docs/getting-started.md');
  const split = snippets.findIndex(({ heading }) => heading === 'On the first machine');

  test('works on one machine, where only what was flushed outlives a stop', () =>
    withReaders(async (newReader) => {
      const reader = newReader();
      expect(await runAll(reader, snippets.slice(0, split))).toEqual([
        expect.stringMatching(/^ready 127\.0\.0\.1:7400\n[^]*provider-2/),
        expect.stringMatching(/^hello$/m),
        'flour, eggs, sugar\n',
        'flour, eggs, sugar and apricot jam\n',
        expect.any(String),
      ]);

      const code =
        'npx torte up --detach >&2; npx torte get recipe; npx torte get greeting || echo " $?"';
      expect(await reader.run({ language: 'sh', code })).toMatch(/^flour, eggs, sugar 3\n$/);
    }));

  test('works on two', () =>
    withReaders(async (newReader) => {
      const [first, second] = [newReader(), newReader()];
      const [master, provider, ...rest] = snippets.slice(split);

      expect(await first.run(master)).toBe('ready 192.0.2.1:7400');
      fs.copyFileSync(join(first.cwd, 'torte.token'), join(second.cwd, 'torte.token'));
      expect(await second.run(provider)).toMatch(/^ready 192\.0\.2\.2:/);
      for (const reader of [first, second]) {
        expect(await runAll(reader, rest)).toEqual([expect.stringMatching(/^hello from afar$/m)]);
      }
    }));
});
