// A chart's vertical axis, with ticks at round values.

export interface Scale {
  ticks: number[];
  /** 0 at the bottom and 1 at the top. */
  place(value: number): number;
}

export type ScaleFor = (values: number[]) => Scale;

function fromZero(step: number, most: number): Scale {
  const steps = Math.ceil(most / step);
  const ticks = Array.from({ length: steps + 1 }, (_, n) => n * step);
  return { ticks, place: (value) => value / (steps * step) };
}

function roundStep(least: number): number {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * ([1, 2, 5].find((factor) => factor * decade >= least) ?? 10);
}

export const decimalScale: ScaleFor = (values) => {
  const most = Math.max(4, ...values);
  return fromZero(roundStep(most / 4), most);
};

export const binaryScale: ScaleFor = (values) => {
  const most = Math.max(1024, ...values);
  return fromZero(2 ** Math.ceil(Math.log2(most / 4)), most);
};

export const shareScale: ScaleFor = () => fromZero(0.25, 1);

export const logScale: ScaleFor = (values) => {
  const logs = (values.length > 0 ? values : [100, 10_000]).map((v) => Math.log10(Math.max(1, v)));
  const low = Math.floor(Math.min(...logs));
  const high = Math.max(low + 1, Math.ceil(Math.max(...logs)));
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, n) => 10 ** (low + n)),
    place: (value) => (Math.log10(Math.max(1, value)) - low) / (high - low),
  };
};
