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
