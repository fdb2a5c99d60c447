/** What sweeper publishes for a file: the JSON body, or the headers of a `content` message. */
export interface FileMessage {
  /** A UUID, equal to the AMQP `messageId`. A message sent again after a fault keeps it. */
  id: string;
  /** The file's place relative to the `read` folder. */
  fileName: string;
  /** The file's place relative to the `unread` folder, as the producer wrote it. */
  originalName: string;
  /** The absolute path, as sweeper sees it. */
  path: string;
  /** In bytes. */
  size: number;
  /** Lower-case hex. */
  sha256: string;
  /** The file's mtime: ISO 8601, UTC. */
  modifiedAt: string;
  /** The run that claimed the file. */
  runId: number;
  /** The feed that the file came through, if the config has feeds. */
  feed?: string;
  /** With `namePattern`: the parts of the name. */
  fields?: { [part: string]: string };
  /** On a message from `sweeper replay`: the id of the file's first message. */
  replayOf?: string;
  /** The file has grown since it was announced: the id of that first message, which described only a part. */
  supersedes?: string;
}

/** What sweeper publishes for each record of a file that is split. Its AMQP `type` is `sweeper.record`. */
export interface RecordMessage<Record = unknown> {
  /** A UUID that follows from `fileId` and `index`, equal to the AMQP `messageId`. */
  id: string;
  /** The same for all records of one file. */
  fileId: string;
  /** The file's place relative to the `read` folder. */
  fileName: string;
  /** The file's place relative to the `unread` folder, as the producer wrote it. */
  originalName: string;
  /** From 1 to `count`. */
  index: number;
  /** How many records of the file are sent. */
  count: number;
  /** The line of the file on which the record starts, from 1. */
  line: number;
  /** The feed that the file came through, if the config has feeds. */
  feed?: string;
  /** With `namePattern`: the parts of the name. */
  fields?: { [part: string]: string };
  /** On a message from `sweeper replay`: the `fileId` under which the file was first sent. */
  replayOf?: string;
  /** The file has grown since it was sent: the `fileId` of that first time, which covered only a part. */
  supersedes?: string;
  /** A string for `lines`; an object or array of strings for `csv`; any JSON value otherwise. */
  record: Record;
}

/** What `sweeper consume` sends to a message's `replyTo`. Its AMQP `type` is `sweeper.result`. */
export interface ResultMessage<Output = unknown> {
  /** The id of the message that is answered. */
  id: string;
  /** False if the message was dead-lettered. */
  ok: boolean;
  /** Null if no command ran and ended for this message. */
  exitCode: number | null;
  /** The first 64 KiB of the command's stdout, or the `result` of a `--pipe` answer. */
  output: Output | null;
  /** Why the last try failed. */
  error: string | null;
  /** The tries that it took. */
  attempts: number | null;
}
