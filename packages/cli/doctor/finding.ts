// The types that the checks share: a read-only view of the machine, and a check's result.

import type { RdmaDevices } from '../../engine/devices';
import type { LoopbackTransport } from './loopback';

export interface Machine {
  /** The text of a file in /proc or /sys, trimmed. */
  read(path: string): string | undefined;
  access(path: string): 'writable' | 'denied' | 'missing';
  fileSystem(path: string): { tmpfs: boolean; freeBytes: number } | undefined;
  /** Throws if the addon does not load; those below are then not asked. */
  loadEngine(): void;
  tryLoopback(transport: LoopbackTransport): Promise<void>;
  rdmaDevices(): RdmaDevices;
  hasIoUring(): boolean;
  /** Throws with the reason if there are none. */
  gpuNames(): string[];
}

export interface Finding {
  check: string;
  /** `absent` is an option that this machine lacks; `warning` costs speed or scale. */
  state: 'ok' | 'absent' | 'warning' | 'broken';
  detail: string;
  /** For every state but `ok`. */
  fix?: string;
}

export const ok = (check: string, detail: string): Finding => ({ check, state: 'ok', detail });

const problem =
  (state: Finding['state']) =>
  (check: string, detail: string, fix: string): Finding => ({ check, state, detail, fix });

export const absent = problem('absent');
export const warning = problem('warning');
export const broken = problem('broken');
