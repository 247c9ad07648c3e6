import { NvmeofTarget, RegisterSegmentRequest, Tier } from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import { Scenario, SETTINGS } from '../testing/scenario';

test("only a member is told a namespace's secrets, and a new target replaces the old", () => {
  const s = new Scenario();
  const [{ lease }] = s.providers(1);
  const uid = Buffer.alloc(16, 9);
  const register = (host: string) => {
    const blank = NvmeofTarget.decode(Buffer.alloc(0));
    const nvmeof = { ...blank, uid, host, hostSecret: 'hush', controllerSecret: 'hush' };
    const fields = { lease, uid, tier: Tier.TIER_SSD, sizeBytes: 64 * MiB, nvmeof };
    return s.core.registerSegment({ ...RegisterSegmentRequest.decode(Buffer.alloc(0)), ...fields });
  };
  const { segmentId } = register('old');
  expect(register('new')).toEqual({ segmentId });
  const told = s.core.getSegment({ segmentId, lease }).segment;
  expect(told?.nvmeof).toMatchObject({ host: 'new', hostSecret: 'hush' });
  const open = [s.core.getSegment({ segmentId, lease: undefined }), s.core.stats()];
  expect(JSON.stringify(open)).not.toContain('hush');
});

test("status names whom blocks wait for, and an operator's word reaches the provider", () => {
  const s = new Scenario();
  s.providers(1)[0].cutsOff = false;
  const client = s.client();
  const memberId = client.lease?.memberId ?? 0;
  client.beginWrite(MiB);
  expect(() => s.core.vouch(memberId)).toThrow('holds its lease');
  expect(() => s.core.vouch(memberId + 1)).toThrow('has been no member');
  client.disconnect();
  s.pass(SETTINGS.leaseMs + 1000);
  const vouched = () => s.calls.some((call) => call.method === 'fence' && call.request.vouched);
  expect(s.core.stats().quarantine).toMatchObject([{ memberId, bytes: MiB }]);
  expect(vouched()).toBe(false);
  expect(s.core.vouch(memberId)).toEqual({ quarantinedBytes: MiB });
  s.pass(1000);
  expect(vouched()).toBe(true);
});
