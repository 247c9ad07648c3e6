// A provider that lends segments and holds no bytes. The scenario answers the calls made to it.

import { createHash } from 'node:crypto';
import {
  ProviderInfo,
  RegisterSegmentRequest,
  Tier,
  type Hello,
} from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import { FakeClient } from './fake-client';
import { build, type Place, type Stage } from './fake-member';

export interface Lending {
  dramBytes?: number;
  ssdBytes?: number;
  stagingBytes?: number;
}

export class FakeProvider extends FakeClient {
  segmentIds: number[] = [];
  /** Its answer to a fence. */
  cutsOff = true;
  private uids: Buffer[] = [];
  private starts = 0;

  constructor(
    scenario: Stage,
    readonly name: string,
    place: Required<Place>,
  ) {
    super(scenario, place);
  }

  override connect(fields: Partial<Hello> = {}): void {
    const provider = build(ProviderInfo, {
      name: this.name,
      host: this.place.host,
      zone: this.place.zone,
      controlAddress: '127.0.0.1:1',
      dataAddress: '127.0.0.1:2',
      key: this.identity('key'),
    });
    super.connect({ provider, segmentUids: this.uids, ...fields });
    if (this.session !== undefined) this.send({ serving: this.segmentIds });
  }

  lend({ dramBytes = 256 * MiB, ssdBytes = 0, stagingBytes = 0 }: Lending): void {
    if (dramBytes > 0) this.register(Tier.TIER_DRAM, dramBytes);
    if (ssdBytes > 0) this.register(Tier.TIER_SSD, ssdBytes);
    if (stagingBytes > 0) this.register(Tier.TIER_STAGING, stagingBytes);
    this.send({ serving: this.segmentIds });
  }

  /** A new process of the same name, with none of the old one's contents. */
  restartEmpty(lending: Lending = {}): void {
    this.disconnect();
    this.starts++;
    [this.lease, this.uids, this.segmentIds] = [undefined, [], []];
    this.connect();
    this.lend(lending);
  }

  unregister(): void {
    for (const segmentId of this.segmentIds.splice(0)) {
      this.scenario.core.unregisterSegment({ lease: this.lease, segmentId });
    }
    this.scenario.settle();
  }

  private register(tier: Tier, sizeBytes: number): void {
    const uid = this.identity(`segment ${this.uids.length}`).subarray(0, 16);
    this.uids.push(uid);
    const request = build(RegisterSegmentRequest, { lease: this.lease, uid, tier, sizeBytes });
    this.segmentIds.push(this.scenario.core.registerSegment(request).segmentId);
  }

  private identity(of: string): Buffer {
    return createHash('sha256').update(`${this.name}/${this.starts}/${of}`).digest();
  }
}
