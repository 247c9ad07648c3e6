// promtool, from Debian. Installing the prometheus package would start a server and enable it at boot,
// so the package is only downloaded, and this one program is unpacked into the user's cache. Loading
// this file puts that place on the PATH of whatever the process runs.
const fs = require('node:fs');
const path = require('node:path');
const { CACHE, run, say } = require('./run');

/** Newer releases have it in a package of its own. */
const PACKAGES = ['promtool', 'prometheus'];

const bin = path.join(CACHE, 'promtool');
process.env.PATH = [process.env.PATH, bin].filter(Boolean).join(path.delimiter);

function unpackPromtool() {
  say(`unpacking promtool into ${bin}`);
  fs.mkdirSync(bin, { recursive: true });
  // A fresh container has no package lists until they are fetched.
  if (PACKAGES.some(unpackFrom) || process.getuid() !== 0) return;
  if (run('apt-get', ['-qq', 'update'])) PACKAGES.some(unpackFrom);
}

function unpackFrom(name) {
  const cwd = fs.mkdtempSync(path.join(bin, 'download-'));
  try {
    if (!run('apt-get', ['-qq', 'download', name], { cwd, stdio: 'ignore' })) return false;
    const program = path.join(cwd, 'usr/bin/promtool');
    const unpacked = fs.readdirSync(cwd).some((deb) => run('dpkg-deb', ['-x', deb, '.'], { cwd }));
    if (!unpacked || !fs.existsSync(program)) return false;
    fs.renameSync(program, path.join(bin, 'promtool'));
    return true;
  } finally {
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}

module.exports = { unpackPromtool };
