import type { Claim } from '../../core/claim';
import type { FileMessage } from '../../core/message';
import { iso } from '../../core/text';

/** The message of a pending claim. `read` is the folder's path. */
export function toMessage(claim: Claim, read: string): FileMessage {
  const message: FileMessage = {
    id: claim.id,
    fileName: claim.target,
    originalName: claim.originalName,
    path: `${read}/${claim.target}`,
    size: claim.stat.size,
    sha256: claim.sha256 as string,
    modifiedAt: iso(claim.stat.mtimeMs),
    runId: claim.runId,
  };
  if (claim.replayOf) message.replayOf = claim.replayOf;
  if (claim.supersedes) message.supersedes = claim.supersedes;
  return message;
}
