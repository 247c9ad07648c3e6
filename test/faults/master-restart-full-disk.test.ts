// The Master's directory is a small tmpfs, which takes root to mount.

import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expectBytes, expectFailure, payload, until, withCluster } from '../testing';

test('on a full disk writes fail clearly, reads and restarts go on, and it recovers', () =>
  withCluster({ master: false }, async (cluster) => {
    const dir = join(cluster.dir, 'small');
    fs.mkdirSync(dir);
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'tmpfs', dir]);
    cluster.onStop(() => execFileSync('umount', [dir]));
    const master = await cluster.addMaster({ flags: ['--dir', dir] });
    await cluster.addProvider();
    const store = await cluster.connect();
    const bytes = payload(1, 1000);
    await store.put('kept', bytes);
    const fill = () => fs.appendFileSync(join(dir, 'filler'), Buffer.alloc(4 * 2 ** 20));
    expect(fill).toThrow(/ENOSPC/);
    const spend = async () => {
      for (let n = 0; n < 2000; n++) await store.put('long'.repeat(250), bytes);
    };
    await expectFailure(spend(), 'FULL', /journal has no room.*--dir/);

    const expectReadOnly = async () => {
      await expectFailure(store.put('refused', bytes), 'FULL', /journal/);
      await expectFailure(store.del('kept'), 'FULL', /journal/);
      expectBytes((await store.get('kept'))?.data, bytes);
      expectBytes((await (await cluster.connect()).get('kept'))?.data, bytes);
    };
    await expectReadOnly();
    await master.kill();
    expect(fill).toThrow(/ENOSPC/);
    await master.start();
    await expectReadOnly();

    fs.rmSync(join(dir, 'filler'));
    await until(() => store.put('after', bytes));
    await master.restart();
    expect(await store.exists(['kept', 'refused', 'after'])).toEqual([true, false, true]);
  }));
