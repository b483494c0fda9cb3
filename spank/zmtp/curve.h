/* The client's side of CurveZMQ, which is ZeroMQ's RFC 26. libsodium does all of the cryptography. */
#ifndef CURVE_H
#define CURVE_H

#include <sodium.h>

#include "frames.h"

enum { MAX_METADATA_BYTES = 128 };

struct curve {
  uint8_t key[crypto_box_BEFORENMBYTES];
  /* The last nonce in each direction. */
  uint64_t sent, received;
};

/* All from the greeting on. It succeeds only with a peer that has the secret half of `server_key`. */
bool curve_shake_hands(struct curve *curve, int socket, const uint8_t *server_key, const void *metadata, size_t size);

/* As `frame_send` and `frame_receive`. A frame that was changed, or has come before, is a failure. */
bool curve_send(struct curve *curve, int socket, int flags, const void *bytes, size_t size);
bool curve_receive(struct curve *curve, int socket, struct frame *frame);

#endif
