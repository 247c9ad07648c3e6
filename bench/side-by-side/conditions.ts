// What every case records about its run, and how it says where it is.

import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, release } from 'node:os';
import { join } from 'node:path';
import { ROOT } from './publish';
import type { Conditions } from './results';

export function conditionsNow(absent: Conditions['absent']): Conditions {
  const cpu = cpus().at(0)?.model ?? process.arch;
  return {
    date: new Date().toISOString().slice(0, 10),
    machine: { cpu, cores: availableParallelism(), kernel: release(), node: process.versions.node },
    congestion: readFileSync('/proc/sys/net/ipv4/tcp_congestion_control', 'utf8').trim(),
    releases: {},
    absent,
    finished: false,
  };
}

export const torteRelease = (): string =>
  (JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')) as { version: string }).version;

export const progress = (text: string) =>
  console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${text}`);
