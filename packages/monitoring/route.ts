// A route of a server's HTTP port: a function from a query to a whole reply. The server has checked
// who asks, and turns a thrown TorteError into a status.

export interface Reply {
  /** 200 if absent. */
  status?: number;
  type: string;
  body: string | Buffer;
  headers?: Record<string, string>;
}

export type Route = (query: URLSearchParams) => Reply | Promise<Reply>;

/** By exact path. They answer GET and HEAD, and change nothing. */
export type Routes = Record<string, Route>;

export function json(value: unknown): Reply {
  return { type: 'application/json; charset=utf-8', body: `${JSON.stringify(value)}\n` };
}

/** A health page is open to all, so `state` is a fixed word and never a name or a cause. */
export function verdict(good: boolean, state: string): Reply {
  return { status: good ? 200 : 503, type: 'text/plain; charset=utf-8', body: `${state}\n` };
}
