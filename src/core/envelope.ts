/** A message as it is to be sent. Plain data, so that it can cross threads. */
export interface Envelope {
  id: string;
  type: 'sweeper.file' | 'sweeper.record';
  /** The routing key, or the queue's name. */
  key: string;
  /** JSON on one line, or a file's bytes. */
  body: string | Uint8Array;
  headers?: Record<string, unknown>;
}
