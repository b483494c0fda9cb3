/** What both sides need to secure a TCP connection. */

const Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#";

/** ZeroMQ takes keys in Z85, and we show them in hex: shells and plugstack.conf give meanings to Z85's signs. */
export function toZ85(hex: string): string {
  return hex.replace(/.{8}/g, (digits) =>
    [4, 3, 2, 1, 0].map((power) => Z85[Math.floor(Number.parseInt(digits, 16) / 85 ** power) % 85]).join(""),
  );
}

/** The payload of a client's munge credential. It is good for this one connection to this one service. */
export function credentialPayload(serverKey: string, routingId: string): string {
  return `qrmi:1:${serverKey}:${routingId}`;
}
