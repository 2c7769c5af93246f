import { keysOf } from '../common/collections.js';

/** The arc under id-tamp and the media subtype of each message (RFC 5934 §4, appendix B). */
const MESSAGES = {
  statusQuery: [1, 'status-query'],
  statusResponse: [2, 'status-response'],
  update: [3, 'update'],
  updateConfirm: [4, 'update-confirm'],
  apexUpdate: [5, 'apex-update'],
  apexUpdateConfirm: [6, 'apex-update-confirm'],
  communityUpdate: [7, 'community-update'],
  communityUpdateConfirm: [8, 'community-update-confirm'],
  error: [9, 'error'],
  seqNumAdjust: [10, 'sequence-adjust'],
  seqNumAdjustConfirm: [11, 'sequence-adjust-confirm'],
} as const;

export const REPLY_TO = {
  statusQuery: 'statusResponse',
  update: 'updateConfirm',
  apexUpdate: 'apexUpdateConfirm',
  communityUpdate: 'communityUpdateConfirm',
  seqNumAdjust: 'seqNumAdjustConfirm',
} as const;

export type MessageType = keyof typeof MESSAGES;
export type RequestType = keyof typeof REPLY_TO;
export type ReplyType = Exclude<MessageType, RequestType>;

export const REQUEST_TYPES: readonly RequestType[] = keysOf(REPLY_TO);

export function contentTypeOf(type: MessageType): string {
  return `2.16.840.1.101.2.1.2.77.${MESSAGES[type][0]}`;
}

export function mediaTypeOf(type: MessageType): string {
  return `application/tamp-${MESSAGES[type][1]}`;
}

const BY_CONTENT_TYPE = new Map(keysOf(MESSAGES).map((type) => [contentTypeOf(type), type]));

export function messageTypeOf(contentType: string): MessageType | undefined {
  return BY_CONTENT_TYPE.get(contentType);
}

export function isRequestType(type: MessageType | undefined): type is RequestType {
  return type !== undefined && type in REPLY_TO;
}
