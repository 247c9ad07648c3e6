// A server's HTTP port, as a probe or Prometheus sees it.

import { request, type IncomingHttpHeaders } from 'node:http';
import { request as tlsRequest, type RequestOptions } from 'node:https';
import type { Child } from './child';
import { until } from './until';

export const HTTP = ['--http', '127.0.0.1:0'];

export interface Page {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

export function httpUrl(child: Child): Promise<string> {
  return until(() => /"url":"([^"]+)","msg":"serving HTTP"/.exec(child.stderr)?.[1]);
}

/** On a connection of its own. Unlike `fetch`, it can name another host and show a certificate. */
export function getPage(url: string, options: RequestOptions = {}): Promise<Page> {
  return new Promise((resolve, reject) => {
    const send = url.startsWith('https:') ? tlsRequest : request;
    const asking = send(url, { agent: false, ...options }, (response) => {
      let body = '';
      response.setEncoding('utf8').on('data', (text: string) => (body += text));
      response.on('error', reject).on('end', () => {
        resolve({ status: response.statusCode!, headers: response.headers, body });
      });
    });
    asking.on('error', reject).end();
  });
}

/** Such as "200 leading". */
export async function probe(url: string, options?: RequestOptions): Promise<string> {
  const { status, body } = await getPage(url, options);
  return `${status} ${body.trim()}`;
}

/** By series, written as on the page. */
export async function scrape(
  url: string,
  options?: RequestOptions,
): Promise<Record<string, number>> {
  const { status, body } = await getPage(`${url}/metrics`, options);
  expect(status).toBe(200);
  const lines = body.split('\n').filter((line) => line !== '' && !line.startsWith('#'));
  const samples = lines.map((line) => /^(.*) (\S+)$/s.exec(line)!);
  return Object.fromEntries(samples.map(([, series, value]) => [series, Number(value)]));
}
