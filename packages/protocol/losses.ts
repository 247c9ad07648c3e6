// The report of which objects are lost when a provider leaves or is forgotten.

import { quoteKey } from '../runtime/quoting';

export interface Losses {
  /** The objects that cannot be read without the segments, or -1 if no Master could say. */
  lostObjects: number;
  /** A few of their keys. */
  lostKeys: string[];
  /** Why the drain did not finish. */
  cause?: string;
}

export const nothingLost = (): Losses => ({ lostObjects: 0, lostKeys: [] });

/** One line that names what is lost. */
export function describeLosses({ lostObjects, lostKeys, cause }: Losses): string {
  if (lostObjects < 0) return `objects with no copy elsewhere are lost: ${cause}`;
  const more = lostObjects > lostKeys.length ? ', …' : '';
  const keys = `${lostKeys.map((key) => quoteKey(key)).join(', ')}${more}`;
  const lost = `${lostObjects} ${lostObjects === 1 ? 'object is' : 'objects are'} lost (${keys})`;
  return cause ? `${lost}: ${cause}` : lost;
}
