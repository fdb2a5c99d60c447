// How to reach the broker. Its secrets are read only by the commands that connect.
import { type BrokerAccess, parseEndpoint } from '../broker/endpoint';
import { Fault } from '../core/errors';
import { parseSetting } from './parse';
import type { Values } from './settings';
import { readSmallFile, readTextFile } from './text-file';

function urlsOf({ broker, brokerFile }: Values): string[] {
  const urls = brokerFile
    ? (parseSetting(
        'broker',
        [readTextFile(brokerFile, 'brokerFile')],
        '',
        `What brokerFile ${brokerFile} holds`,
      ) as string[])
    : broker;
  if (urls.length > 1 && urls.includes('stdout')) {
    throw new Fault(
      'usage',
      'broker lists stdout beside a URL',
      'Use one or the other: stdout is never a fallback.',
    );
  }
  return urls;
}

/** Throws now what connecting would find wrong with the settings later. */
export function brokerAccess(values: Values): BrokerAccess | 'stdout' {
  if (urlsOf(values)[0] === 'stdout') return 'stdout';
  if (!values['tls.cert'] !== !values['tls.key'])
    throw new Fault('usage', 'tls.cert and tls.key go together', 'Set both, or neither.');
  const read = (key: 'tls.ca' | 'tls.cert' | 'tls.key') =>
    values[key] ? readSmallFile(values[key], key) : undefined;
  const load = () => {
    const endpoints = urlsOf(values).map(parseEndpoint);
    const tls = { ca: read('tls.ca'), cert: read('tls.cert'), key: read('tls.key') };
    if ((tls.ca || tls.cert) && !endpoints.some(({ options }) => options.protocol === 'amqps')) {
      throw new Fault(
        'usage',
        'tls is set, but broker is a plain amqp:// URL',
        'Use amqps://, or remove the tls settings.',
      );
    }
    return { endpoints, tls };
  };
  load();
  return { load, timeoutMs: values.brokerTimeout };
}
