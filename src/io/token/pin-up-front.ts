import { unlessFaulty } from '../../core/common/errors.js';
import { NO_LOGIN, type Pin, type TokenConfig } from './config.js';

const CKF_LOGIN_REQUIRED = 0x4;

/** For a caller that cannot ask later. The module loads only if no PIN is given. */
export async function pinUpFront(config: TokenConfig): Promise<Pin> {
  const given = await config.pin(NO_LOGIN);
  if (given !== NO_LOGIN) return given;
  const { selectToken, withModule } = await import('./discovery.js');
  const found = unlessFaulty(() => withModule(config.uri, (module) => selectToken(module, config.uri)));
  return found && !(found.flags & CKF_LOGIN_REQUIRED) ? NO_LOGIN : config.pin();
}
