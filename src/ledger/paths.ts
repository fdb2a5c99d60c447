// The files beside a ledger.
import { existsSync } from 'node:fs';

export const runLockPathOf = (ledgerPath: string): string => `${ledgerPath}.lock`;

export const guardPathOf = (ledgerPath: string): string => `${ledgerPath}.guard`;

/** Whether anybody has run on it through a mount whose locks others cannot see. All must then allow for that. */
export const isGuarded = (ledgerPath: string): boolean => existsSync(guardPathOf(ledgerPath));

/** Left by whoever opens the ledger over a network. The file server sees a local disk, and would use WAL. */
export const sharedMarkOf = (ledgerPath: string): string => `${ledgerPath}.shared`;

export const isKnownShared = (ledgerPath: string): boolean => existsSync(sharedMarkOf(ledgerPath));

export const heldPathOf = (ledgerPath: string): string => `${ledgerPath}.held`;
