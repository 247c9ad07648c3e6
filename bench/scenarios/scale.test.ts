import { SlabAllocator } from '../../services/master/core/slabs/slab-allocator';
import { measureEvents, populate } from './scale';

const OBJECTS = 1500;

test.each([30, 120])(
  'with %i providers and clients, no event costs more than it must',
  async (members) => {
    const cluster = await populate(members, OBJECTS);
    const looks = jest.spyOn(SlabAllocator.prototype, 'freeBytes', 'get');
    cluster.measure(20, () => cluster.put());
    // Each of two copies weighs a sample of the segments, never all of them.
    expect(looks.mock.calls.length / 20).toBeLessThan(130);
    looks.mockRestore();

    const costs = measureEvents(cluster, 20);
    const nothing = { records: 0, messages: 0, descriptors: 0, slices: 0 };
    expect(costs['idle tick']).toMatchObject(nothing);
    expect(costs.heartbeat).toMatchObject({ ...nothing, messages: 1 });
    expect(costs.put).toMatchObject({ ...nothing, records: 4, messages: 2 });
    expect(costs['a client joins']).toMatchObject({ records: 2, messages: 1 });
    expect(costs['a client joins'].descriptors).toBeLessThanOrEqual(members);
    expect(costs['a provider joins'].records).toBe(5);
    expect(costs['a provider joins'].messages).toBeLessThan(2 * members + 12);
    expect(costs['a provider joins'].descriptors).toBeLessThan(3 * members + 12);

    const { records, slices, descriptors } = costs["a provider's loss"];
    const itsCopies = (2 * OBJECTS) / members;
    expect(records).toBeLessThan(10 * itsCopies);
    expect(descriptors).toBe(0);
    expect(slices).toBeGreaterThan(2);
    expect(slices).toBeLessThan(10 + itsCopies);
  },
);
