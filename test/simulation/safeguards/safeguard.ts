// A safeguard is a piece of the product's source without which a guarantee would not hold.

import type { Shape } from '../shape';

export interface Safeguard {
  name: string;
  /** Its number in docs/guarantees.md, or that work goes on while a fault lasts. */
  guarantee: number | 'progress';
  /** From the root of the repository. Of the C++ core, it is a .cc file. */
  file: string;
  /** Occurs in the file exactly once. */
  text: string;
  replacement: string;
  /** Saves time: only seeds of such a shape are tried. */
  needs?: (shape: Shape) => boolean;
}

export const themed = (theme: string) => (shape: Shape) => shape.theme === theme;
export const isStore = ({ settings }: Shape): boolean => settings.evict === 'none';
export const flips = ({ faults }: Shape): boolean => faults.includes('flip a block');

export const isNative = ({ file }: Safeguard): boolean => file.startsWith('native/');

/** The file's source with the safeguard taken out. */
export function takeOut({ name, file, text, replacement }: Safeguard, source: string): string {
  const pieces = source.split(text);
  if (pieces.length === 2) return pieces.join(replacement);
  throw new Error(
    `${file} has the text of ${name} ${pieces.length - 1} times, and not once: ` +
      'update its entry in test/simulation/safeguards',
  );
}
