// An SSD segment on an NVMe-oF namespace: a disk like any other, which members may also read and
// write without the provider.

import { attachNamespace, openDiskSegment, type DiskIo } from '../../../packages/engine';
import { formatAddress, parseAddress } from '../../../packages/runtime/address';
import { TorteError } from '../../../packages/runtime/errors';
import { MIN_SEGMENT_BYTES } from '../../../packages/protocol/limits';
import type { Log } from '../../../packages/runtime/log';
import { Tier, type NvmeofTarget, type ProviderInfo } from '../../../packages/protocol/messages';
import { formatSize, MiB } from '../../../packages/runtime/sizes';
import { checkSegmentSize, type LentSegment } from '../segments/lent-segment';
import { Claims } from './claims';
import { ownNamespace } from './owner';
import { BLOCK_BYTES, Trailer, TRAILER_BYTES } from './trailer';
import { readSecret, type NvmeofSpec } from './url';
import { ClaimPort } from './writers';
import type { ProviderSettings } from '../provider';

export interface NvmeofSegment extends LentSegment {
  /** Resolves if another provider has taken the namespace. */
  readonly taken: Promise<TorteError>;
}

type Options = ProviderSettings & { diskIo?: DiskIo; log: Log };

export async function nvmeofSegment(
  spec: NvmeofSpec,
  { key, dataAddress }: ProviderInfo,
  { listen, dataListen = listen, access, diskIo, log }: Options,
): Promise<NvmeofSegment> {
  const { transport, host, port, nqn, namespaceId, hostNqn } = spec;
  const label = `${transport}://${formatAddress(host, port)}/${nqn}`;
  const target: NvmeofTarget = {
    ...{ transport, host, port, nqn, namespaceId, hostNqn },
    hostSecret: readSecret('secret-file', spec.secretFile),
    controllerSecret: readSecret('controller-secret-file', spec.controllerSecretFile),
    ...{ wwid: '', uid: Buffer.alloc(16), claimAddress: '' },
  };
  // Refused before the namespace is attached or written to.
  const local = { ...access.listenAddress(dataListen), port: spec.claimPort };
  const device = await attachNamespace(target);
  const sizeBytes = sizeWithin(device.sizeBytes, spec.sizeBytes, label);

  const undo: (() => unknown)[] = [];
  const close = async (): Promise<void> => {
    for (const step of undo.splice(0)) await step();
  };
  try {
    const disk = await openDiskSegment(device.path, sizeBytes, diskIo);
    undo.unshift(() => disk.medium.close());
    const trailer = await Trailer.open(device.path, disk.fileBytes, disk.uid);
    undo.unshift(() => trailer.close());
    const owner = await ownNamespace(trailer, label);
    undo.unshift(() => owner.release());
    const claims = await Claims.load(trailer);
    const writers = new ClaimPort({ claims, checkOwner: () => owner.check(), key, label, log });
    const claimAddress = formatAddress(parseAddress(dataAddress).host, await writers.listen(local));
    undo.unshift(() => writers.close());

    const { path, wwid } = device;
    log.info({ target: label, path, wwid, sizeBytes, claimAddress }, 'attached a namespace');
    const segment: NvmeofSegment = {
      tier: Tier.TIER_SSD,
      outlivesProcess: true,
      uid: disk.uid,
      medium: disk.medium,
      nvmeof: { ...target, namespaceId: device.namespaceId, wwid, uid: disk.uid, claimAddress },
      directWriters: writers,
      taken: owner.lost,
      // Writers from before are waited for in admitAt().
      startOver: () => Promise.resolve(segment),
      close,
    };
    return segment;
  } catch (error) {
    await close();
    throw error;
  }
}

function sizeWithin(deviceBytes: number, askedBytes: number | undefined, label: string): number {
  const mostBytes = Math.floor((deviceBytes - BLOCK_BYTES - TRAILER_BYTES) / MiB) * MiB;
  if (mostBytes < (askedBytes ?? MIN_SEGMENT_BYTES)) {
    throw new TorteError(
      'FULL',
      `${label} has room for a segment of ${formatSize(Math.max(mostBytes, 0))}: ` +
        'give a larger namespace, or a smaller size',
    );
  }
  checkSegmentSize(askedBytes ?? mostBytes);
  return askedBytes ?? mostBytes;
}
