// The open claims. Those that were journalled together share a row, so that a commit writes one row
// for each batch and not one for each file.
import { type Claim, createClaim, isOpen } from '../core/claim';
import { decodeName, encodeName } from '../core/names';
import type { Sql } from './sqlite';

type Rare = Pick<Claim, 'marker' | 'held' | 'reason' | 'refusedBy' | 'changedAt' | 'replayOf' | 'supersedes'>;

/** This is a stored format: add to `Rare`, and move nothing. Raw names are in hex. */
type Stored = [
  id: string,
  runId: number,
  state: Claim['state'],
  originalName: string,
  from: Claim['from'],
  sourceIfNotOriginalName: string | null,
  to: Claim['to'],
  targetIfNotOriginalName: string | null,
  size: number,
  mtimeMs: number,
  ctimeMs: number,
  ino: number,
  flags: number,
  sha256: string | null,
  rare: Rare | null,
];

const KEEP = 1;
const UNSEEN = 2;

const toHex = (name: string) => encodeName(name).toString('hex');
const fromHex = (hex: string) => decodeName(Buffer.from(hex, 'hex'));

function convertNames({ marker, held, ...rest }: Rare, convert: (name: string) => string): Rare {
  return {
    ...rest,
    marker: marker && { ...marker, name: convert(marker.name) },
    held: held && { ...held, name: convert(held.name) },
  };
}

function store(claim: Claim): Stored {
  const { originalName, stat, marker, held, reason, refusedBy, changedAt, replayOf, supersedes } = claim;
  const hasRare = marker || held || reason || refusedBy || changedAt || replayOf || supersedes;
  return [
    claim.id,
    claim.runId,
    claim.state,
    originalName,
    claim.from,
    claim.source === originalName ? null : toHex(claim.source),
    claim.to,
    claim.target === originalName ? null : claim.target,
    stat.size,
    stat.mtimeMs,
    stat.ctimeMs,
    stat.ino,
    (claim.keep ? KEEP : 0) | (claim.unseen ? UNSEEN : 0),
    claim.sha256 ?? null,
    hasRare
      ? convertNames({ marker, held, reason, refusedBy, changedAt, replayOf, supersedes }, toHex)
      : null,
  ];
}

function restore(stored: Stored): Claim {
  const [id, runId, state, originalName, from, source, to, target, ...rest] = stored;
  const [size, mtimeMs, ctimeMs, ino, flags, sha256, rare] = rest;
  return createClaim({
    id,
    runId,
    state,
    originalName,
    from,
    source: source === null ? originalName : fromHex(source),
    to,
    target: target ?? originalName,
    stat: { size, mtimeMs, ctimeMs, ino },
    keep: (flags & KEEP) !== 0,
    unseen: (flags & UNSEEN) !== 0,
    sha256: sha256 ?? undefined,
    ...(rare && convertNames(rare, fromHex)),
  });
}

interface Row {
  id: number;
  claims: Map<string, Claim>;
}

export class Outbox {
  /** The row of each open claim, by the claim's id. Only the holder of the run lock writes, so it stays true. */
  private rows: Map<string, Row> | undefined;
  private lastRowId = 0;

  constructor(private readonly sql: Sql) {}

  /** Writes the open claims and removes the others. Call it within a transaction. */
  save(claims: Claim[]): void {
    this.rows ??= this.index();
    const changed = new Set<Row>();
    let added: Row | undefined;
    for (const claim of claims) {
      let row = this.rows.get(claim.id);
      if (isOpen(claim)) {
        if (!row) {
          added ??= { id: ++this.lastRowId, claims: new Map() };
          row = added;
          this.rows.set(claim.id, row);
        }
        row.claims.set(claim.id, claim);
      } else if (row) {
        row.claims.delete(claim.id);
        this.rows.delete(claim.id);
      }
      if (row) changed.add(row);
    }
    for (const row of changed) this.write(row);
  }

  /** Oldest first, since ids are ordered by time. */
  list(): Claim[] {
    return this.read()
      .flatMap((row) => [...row.claims.values()])
      .sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  count(): number {
    return this.sql.get<{ n: number }>('SELECT total(count) AS n FROM batches')?.n ?? 0;
  }

  private read(): Row[] {
    return this.sql.all<{ id: number; claims: string }>('SELECT id, claims FROM batches').map((row) => ({
      id: row.id,
      claims: new Map((JSON.parse(row.claims) as Stored[]).map((stored) => [stored[0], restore(stored)])),
    }));
  }

  private index(): Map<string, Row> {
    const rows = this.read();
    this.lastRowId = rows.reduce((last, row) => Math.max(last, row.id), 0);
    return new Map(rows.flatMap((row) => [...row.claims.keys()].map((id) => [id, row] as const)));
  }

  private write({ id, claims }: Row): void {
    if (!claims.size) this.sql.run('DELETE FROM batches WHERE id = ?', id);
    else {
      const json = JSON.stringify(Array.from(claims.values(), store));
      this.sql.run('REPLACE INTO batches VALUES (?, ?, ?)', id, claims.size, json);
    }
  }
}
