// A plain-text table whose columns are as wide as their widest cell.

export interface Column<Row> {
  heading: string;
  cell: (row: Row) => string;
  /** Figures, the default, align to the right. */
  text?: true;
}

/** Such as 1,234. */
export const whole = (value: number) => Math.round(value).toLocaleString('en-US');

export function formatTable<Row>(columns: Column<Row>[], rows: readonly Row[]): string {
  const padded = columns.map(({ heading, cell, text }) => {
    const cells = [heading, ...rows.map(cell)];
    const width = Math.max(...cells.map(({ length }) => length));
    return cells.map((value) => (text ? value.padEnd(width) : value.padStart(width)));
  });
  return padded[0].map((_, line) => padded.map((cells) => cells[line]).join('  ')).join('\n');
}
