type Write = (fields: object, message: string) => void;

/** The part of pino that the layers below the CLI use. */
export interface Log {
  /** Whether `debug` writes anything, for callers that would otherwise build a line for each file. */
  isDebug: boolean;
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
}

const nothing = () => {};

export const SILENT: Log = { isDebug: false, debug: nothing, info: nothing, warn: nothing, error: nothing };

/** A log whose every line has these fields too. */
export function withFields(log: Log, own: object): Log {
  const writer =
    (write: Write): Write =>
    (fields, message) =>
      write({ ...own, ...fields }, message);
  const { isDebug, debug, info, warn, error } = log;
  return { isDebug, debug: writer(debug), info: writer(info), warn: writer(warn), error: writer(error) };
}
