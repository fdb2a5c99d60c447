import Database from 'better-sqlite3';
import { Fault, messageOf } from '../core/errors';
import { explain } from './errors';

export type Db = Database.Database;

let addon: string | undefined;

/** better-sqlite3's JavaScript is bundled, so it has to be told where its compiled half is. */
function loadAddon(): string {
  try {
    return require('better-sqlite3/build/Release/better_sqlite3.node');
  } catch (error) {
    throw new Fault(
      'ledger',
      `The SQLite addon cannot be loaded on Node ${process.version}: ${messageOf(error).split('\n')[0]}`,
      'Use the Node that installed sweeper, or install it again with this one, allowing the install script of better-sqlite3.',
    );
  }
}

export function connect(path: string, options: Database.Options): Db {
  // The option also takes the loaded addon, which its typings do not know.
  addon ??= loadAddon();
  return new Database(path, { ...options, nativeBinding: addon });
}

/** A connection that prepares each statement once and explains its failures. */
export class Sql {
  private readonly statements = new Map<string, Database.Statement>();

  constructor(
    private readonly connection: Db,
    readonly path: string,
  ) {}

  run(sql: string, ...values: unknown[]): Database.RunResult {
    return this.using(sql, (statement) => statement.run(...values));
  }

  get<Row>(sql: string, ...values: unknown[]): Row | undefined {
    return this.using(sql, (statement) => statement.get(...values) as Row | undefined);
  }

  all<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.using(sql, (statement) => statement.all(...values) as Row[]);
  }

  /** One `BEGIN IMMEDIATE` transaction. It is on disk when this returns. */
  transaction<T>(work: () => T): T {
    this.run('BEGIN IMMEDIATE');
    try {
      const result = work();
      this.run('COMMIT');
      return result;
    } finally {
      if (this.connection.inTransaction) this.run('ROLLBACK');
    }
  }

  /** Makes `name(text)` usable as a condition. */
  definePredicate(name: string, test: (text: string) => boolean): void {
    this.connection.function(name, (text) => Number(test(String(text))));
  }

  close(): void {
    this.connection.close();
  }

  private using<T>(sql: string, work: (statement: Database.Statement) => T): T {
    try {
      let statement = this.statements.get(sql);
      if (!statement) {
        statement = this.connection.prepare(sql);
        this.statements.set(sql, statement);
      }
      return work(statement);
    } catch (error) {
      throw explain(error, this.path);
    }
  }
}
