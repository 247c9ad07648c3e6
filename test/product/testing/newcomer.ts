// A user who is not root, and has Node, npm, the system's commands and an empty home. Under root it
// is `nobody`, who may be unable to read root's Node or its npm settings, and so is given copies.

import { execFile, execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';

const NOBODY = 65534;
const TIMEOUT_MS = 900_000;
const ROUTE_TO_REGISTRY = ['registry', 'proxy', 'https-proxy', 'noproxy'];

const output = (command: string, ...args: string[]) =>
  execFileSync(command, args, { encoding: 'utf8' }).trim();

function npmSetting(name: string): string | undefined {
  const value = output('npm', 'config', 'get', name);
  return value === 'null' || value === '' ? undefined : value;
}

export class Newcomer {
  readonly home = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'torte-newcomer-')));
  /** Holds only node, npm and npx. */
  readonly bin = join(this.home, 'node/bin');
  private readonly ids = process.getuid!() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  private readonly env: NodeJS.ProcessEnv;

  constructor() {
    const npm = join(this.home, 'node/lib/node_modules/npm');
    const npmCommand = fs.realpathSync(output('sh', '-c', 'command -v npm'));
    fs.cpSync(dirname(dirname(npmCommand)), npm, { recursive: true, dereference: true });
    fs.cpSync(process.execPath, join(this.bin, 'node'));
    for (const name of ['npm', 'npx']) {
      fs.symlinkSync(join(npm, `bin/${name}-cli.js`), join(this.bin, name));
    }

    // `npm test` puts the checkout's tools on PATH.
    const system = process.env.PATH!.split(delimiter).filter((dir) => !/node_modules/.test(dir));
    const settings = { audit: 'false', fund: 'false', 'update-notifier': 'false' };
    this.env = { HOME: this.home, PATH: [this.bin, ...system].join(delimiter) };
    for (const name of ['http_proxy', 'https_proxy', 'no_proxy']) {
      this.env[name] = process.env[name] ?? process.env[name.toUpperCase()];
    }
    const route = ROUTE_TO_REGISTRY.map((name) => [name, npmSetting(name)]);
    const lines = [...Object.entries(settings), ...route].filter(([, value]) => value);
    fs.writeFileSync(join(this.home, '.npmrc'), lines.map((line) => line.join('=')).join('\n'));
    const authorities = npmSetting('cafile') ?? process.env.NODE_EXTRA_CA_CERTS;
    if (authorities) {
      this.env.NODE_EXTRA_CA_CERTS = join(this.home, 'authorities.pem');
      fs.copyFileSync(authorities, this.env.NODE_EXTRA_CA_CERTS);
    }
    this.give(this.home);
  }

  /** Makes what the test has written there the user's own. */
  give(path: string): void {
    if (this.ids) execFileSync('chown', ['-R', `${NOBODY}:${NOBODY}`, path]);
  }

  /** Runs a shell script and gives its stdout. If it fails, the error has all that it printed. */
  run(script: string, cwd = this.home, env: NodeJS.ProcessEnv = {}): Promise<string> {
    const options = { ...this.ids, cwd, env: { ...this.env, ...env }, timeout: TIMEOUT_MS };
    return new Promise((resolve, reject) => {
      execFile('/bin/sh', ['-ec', script], options, (error, stdout) => {
        if (error) reject(new Error(`${error.message}${stdout}`));
        else resolve(stdout);
      });
    });
  }

  remove(): Promise<void> {
    return fs.promises.rm(this.home, { recursive: true, force: true });
  }
}
