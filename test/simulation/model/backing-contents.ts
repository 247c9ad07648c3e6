// What the simulated backing store holds.

import type { BackingObject } from '../../../packages/protocol/messages';

export class BackingContents {
  readonly objects = new Map<string, { object: BackingObject; tags: number[] }>();
  /** The highest version that each key has ever had here. */
  readonly highest = new Map<string, number>();

  versionOf(key: string): number {
    return this.objects.get(key)?.object.version ?? 0;
  }
}
