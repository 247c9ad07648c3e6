// A chart of samples against time. Its legend gives the figures of the newest sample, or of the one
// that the pointer or the arrow keys have picked.

import type { Sample } from './api.js';
import type { Scale, ScaleFor } from './chart-scale.js';
import { html, show, svg } from './dom.js';
import { timeOfDay } from './format.js';

export interface Series {
  label: string;
  /** Classes that give its colour and dash. */
  look: string;
  /** Undefined leaves a gap. */
  value(sample: Sample): number | undefined;
  /** Left out while it has been zero throughout. */
  optional?: boolean;
}

export interface ChartSpec {
  id: string;
  title: string;
  series: Series[];
  stacked?: boolean;
  scale: ScaleFor;
  format: (value: number) => string;
  headline(sample: Sample): number | undefined;
  /** What the headline measures. */
  caption: string;
  isBusy(sample: Sample): boolean;
  /** Said when no sample is busy. */
  idle: string;
}

const HEIGHT = 150;
const MARGIN = { top: 8, right: 4, bottom: 22, left: 66 };
const TIME_STEPS_MS = [10, 15, 30, 60, 120, 300, 600].map((seconds) => seconds * 1000);
const TIME_LABEL_WIDTH = 80;

export class Chart {
  readonly element: HTMLElement;
  private readonly headline = html('p', { class: 'headline' });
  private readonly plot: HTMLElement;
  private readonly legend = html('ul', { class: 'legend' });
  private samples: Sample[] = [];
  private spanMs = 1;
  private pickedMs?: number;

  constructor(private readonly spec: ChartSpec) {
    const label = `${spec.title} over time. The arrow keys pick a moment.`;
    this.plot = html('div', { class: 'plot', tabindex: 0, role: 'group', 'aria-label': label });
    const header = html('header', {}, html('h2', {}, spec.title), this.headline);
    this.element = html('section', { class: 'card', id: spec.id }, header, this.plot, this.legend);
    new ResizeObserver(() => this.draw()).observe(this.plot);
    this.plot.addEventListener('pointermove', ({ clientX }) => {
      const x = clientX - this.plot.getBoundingClientRect().left;
      this.pick(this.endMs - this.spanMs * (1 - (x - MARGIN.left) / this.width));
    });
    this.plot.addEventListener('keydown', (event) => this.press(event));
    for (const leave of ['pointerleave', 'blur']) {
      this.plot.addEventListener(leave, () => this.pick(undefined));
    }
  }

  update(history: Sample[], spanMs: number): void {
    const startMs = (history.at(-1)?.atMs ?? 0) - spanMs;
    this.samples = history.filter(({ atMs }) => atMs >= startMs);
    this.spanMs = spanMs;
    this.draw();
  }

  private get endMs(): number {
    return this.samples.at(-1)?.atMs ?? Date.now();
  }

  private get width(): number {
    return this.plot.clientWidth - MARGIN.left - MARGIN.right;
  }

  private x(atMs: number): number {
    return MARGIN.left + this.width * (1 - (this.endMs - atMs) / this.spanMs);
  }

  private press(event: KeyboardEvent): void {
    if (event.key === 'Escape') return this.pick(undefined);
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!direction) return;
    event.preventDefault();
    const atMs = (this.pickedMs ?? this.endMs) + (direction * this.spanMs) / 60;
    this.pick(Math.max(this.samples.at(0)?.atMs ?? 0, Math.min(this.endMs, atMs)));
    this.legend.ariaLive = 'polite';
  }

  private pick(atMs: number | undefined): void {
    this.pickedMs = atMs;
    this.legend.ariaLive = 'off';
    this.draw();
  }

  private draw(): void {
    if (this.width <= 0) return;
    const { spec, samples, pickedMs } = this;
    const series = spec.series.filter(
      (each) => !each.optional || samples.some((sample) => each.value(sample)),
    );
    const picked =
      pickedMs === undefined
        ? undefined
        : (samples.find(({ atMs }) => atMs >= pickedMs - 500) ?? samples.at(-1));
    this.drawFigures(series, picked);

    const tops = series.map((each) => samples.map((sample) => each.value(sample)));
    for (let row = 1; spec.stacked && row < tops.length; row++) {
      tops[row] = tops[row].map((top, at) =>
        top === undefined ? top : top + (tops[row - 1][at] ?? 0),
      );
    }
    const values = tops.flat().filter((value) => value !== undefined);
    const scale = spec.scale(values);
    const idle = !samples.some((sample) => spec.isBusy(sample));
    const shapes = series.map(({ look }, row) =>
      svg('g', { class: look }, ...this.shapes(scale, tops[row], tops[row - 1])),
    );
    const x = picked && this.x(picked.atMs);
    const middle = { x: MARGIN.left + this.width / 2, y: y(0.62) };
    show(
      this.plot,
      svg(
        'svg',
        { width: '100%', height: HEIGHT, 'aria-hidden': 'true' },
        svg('g', { class: 'axis' }, ...this.valueAxis(scale), ...this.timeAxis()),
        // The first series is drawn last, so that a stacked one which adds nothing does not hide it.
        ...shapes.reverse(),
        idle && svg('text', { class: 'idle', ...middle }, spec.idle),
        x !== undefined && svg('line', { class: 'cursor', x1: x, x2: x, y1: y(0), y2: y(1) }),
      ),
    );
  }

  private drawFigures(series: Series[], picked: Sample | undefined): void {
    const { spec } = this;
    const sample = picked ?? this.samples.at(-1);
    const figure = (value: number | undefined) => (value === undefined ? '–' : spec.format(value));
    show(
      this.headline,
      html('span', {}, picked ? `${spec.caption} at ${timeOfDay(picked.atMs)}` : spec.caption),
      html('strong', {}, figure(sample && spec.headline(sample))),
    );
    const entries = series.map((each) =>
      html(
        'li',
        { class: each.look },
        `${each.label} `,
        html('b', {}, figure(sample && each.value(sample))),
      ),
    );
    show(this.legend, ...entries);
  }

  private valueAxis(scale: Scale): SVGElement[] {
    return scale.ticks.flatMap((tick) => {
      const at = Math.round(y(scale.place(tick))) + 0.5;
      return [
        svg('line', { x1: MARGIN.left, x2: MARGIN.left + this.width, y1: at, y2: at }),
        svg(
          'text',
          { x: MARGIN.left - 8, y: at + 4, 'text-anchor': 'end' },
          this.spec.format(tick),
        ),
      ];
    });
  }

  private timeAxis(): SVGElement[] {
    const leastMs = (this.spanMs * TIME_LABEL_WIDTH) / this.width;
    const stepMs = TIME_STEPS_MS.find((each) => each >= leastMs) ?? this.spanMs;
    const labels: SVGElement[] = [];
    const firstMs = Math.ceil((this.endMs - this.spanMs) / stepMs) * stepMs;
    for (let atMs = firstMs; this.x(atMs) < MARGIN.left + this.width - 22; atMs += stepMs) {
      const text = timeOfDay(atMs).slice(0, stepMs < 60_000 ? 8 : 5);
      labels.push(svg('text', { x: this.x(atMs), y: HEIGHT - 4, 'text-anchor': 'middle' }, text));
    }
    return labels;
  }

  /** A line through each unbroken run of values, and in a stack the area down to the series below. */
  private shapes(
    scale: Scale,
    tops: (number | undefined)[],
    floors: (number | undefined)[] = [],
  ): SVGElement[] {
    const point = (at: number, value = 0) =>
      `${this.x(this.samples[at].atMs).toFixed(1)},${y(scale.place(value)).toFixed(1)}`;
    const runs: number[][] = [];
    tops.forEach((top, at) => {
      if (top === undefined) return;
      if (tops[at - 1] === undefined) runs.push([]);
      runs[runs.length - 1].push(at);
    });
    const line = (run: number[]) => `M${run.map((at) => point(at, tops[at])).join('L')}h0`;
    const area = (run: number[]) =>
      `${line(run)}L${run
        .toReversed()
        .map((at) => point(at, floors[at]))
        .join('L')}Z`;
    return [
      ...(this.spec.stacked ? [svg('path', { class: 'area', d: runs.map(area).join('') })] : []),
      svg('path', { class: 'line', d: runs.map(line).join('') }),
    ];
  }
}

function y(place: number): number {
  return MARGIN.top + (1 - place) * (HEIGHT - MARGIN.top - MARGIN.bottom);
}
