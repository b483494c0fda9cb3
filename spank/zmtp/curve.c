#include "curve.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

enum { KEY = crypto_box_PUBLICKEYBYTES, NONCE = crypto_box_NONCEBYTES, MAC = crypto_box_MACBYTES };
/* A nonce is a fixed text and then either a count or random bytes, which go before their box. */
enum { COUNT = 8, RANDOM = 16, COOKIE = 96 };
/* The flags within a message's box. */
enum { MORE = 1, COMMAND = 2 };

/* Writes the nonce's own part and the box, and gives their end. */
static uint8_t *seal(uint8_t *to, const uint8_t *key, const char *prefix, const void *own, const void *text,
                     size_t size) {
  uint8_t nonce[NONCE];
  size_t own_size = NONCE - strlen(prefix);
  memcpy(mempcpy(nonce, prefix, NONCE - own_size), own, own_size);
  to = mempcpy(to, own, own_size);
  crypto_box_easy_afternm(to, text, size, nonce, key);
  return to + MAC + size;
}

static uint8_t *seal_next(struct curve *curve, uint8_t *to, const char *prefix, const void *text, size_t size) {
  uint64_t count = htobe64(++curve->sent);
  return seal(to, curve->key, prefix, &count, text, size);
}

/* Receives a frame that is `name`, a nonce's own part and a box. The frame is left with what the box held. */
static bool unseal(struct curve *curve, int socket, struct frame *frame, const char *name, const char *prefix) {
  size_t own_size = NONCE - strlen(prefix), before = strlen(name) + own_size;
  if (!frame_receive(socket, frame) || !frame_begins(frame, name) || frame->size < before + MAC) return false;
  uint8_t nonce[NONCE];
  memcpy(mempcpy(nonce, prefix, NONCE - own_size), frame->bytes + strlen(name), own_size);
  if (own_size == COUNT) {
    uint64_t count;
    memcpy(&count, nonce + NONCE - COUNT, COUNT);
    if (be64toh(count) <= curve->received) return false;
    curve->received = be64toh(count);
  }
  if (crypto_box_open_easy_afternm(frame->bytes, frame->bytes + before, frame->size - before, nonce, curve->key) != 0)
    return false;
  frame->size -= before + MAC;
  frame->bytes[frame->size] = '\0';
  return true;
}

static bool send_hello(struct curve *curve, int socket, const uint8_t *public_key) {
  /* Its name, version 1.0 and padding. */
  enum { BEFORE_KEY = 80, ZEROS = 64 };
  uint8_t hello[BEFORE_KEY + KEY + COUNT + MAC + ZEROS] = "\5HELLO\1";
  seal_next(curve, mempcpy(hello + BEFORE_KEY, public_key, KEY), "CurveZMQHELLO---", (uint8_t[ZEROS]){0}, ZEROS);
  return frame_send(socket, FRAME_COMMAND, hello, sizeof hello);
}

bool curve_shake_hands(struct curve *curve, int socket, const uint8_t *server_key, const void *metadata, size_t size) {
  /* munge says who is calling, so the client has no lasting key, and one new pair serves for both of its own. */
  uint8_t public_key[KEY], secret_key[crypto_box_SECRETKEYBYTES];
  struct frame frame = {0};
  *curve = (struct curve){0};
  bool is_going = sodium_init() >= 0 && greeting_send(socket, "CURVE") &&
                  crypto_box_keypair(public_key, secret_key) == 0 &&
                  crypto_box_beforenm(curve->key, server_key, secret_key) == 0 &&
                  send_hello(curve, socket, public_key) && greeting_receive(socket, "CURVE") &&
                  unseal(curve, socket, &frame, "\7WELCOME", "WELCOME-") && frame.size == KEY + COOKIE &&
                  crypto_box_beforenm(curve->key, frame.bytes, secret_key) == 0;
  sodium_memzero(secret_key, sizeof secret_key);

  if (is_going) {
    static const char NAME[] = "\10INITIATE";
    uint8_t vouched[2 * KEY], random[RANDOM], text[KEY + RANDOM + MAC + sizeof vouched + MAX_METADATA_BYTES];
    uint8_t initiate[sizeof NAME + COOKIE + COUNT + MAC + sizeof text];
    memcpy(mempcpy(vouched, public_key, KEY), server_key, KEY);
    randombytes_buf(random, sizeof random);
    uint8_t *end = seal(mempcpy(text, public_key, KEY), curve->key, "VOUCH---", random, vouched, sizeof vouched);
    end = mempcpy(end, metadata, size);
    uint8_t *after_cookie = mempcpy(mempcpy(initiate, NAME, strlen(NAME)), frame.bytes + KEY, COOKIE);
    end = seal_next(curve, after_cookie, "CurveZMQINITIATE", text, (size_t)(end - text));
    is_going = frame_send(socket, FRAME_COMMAND, initiate, (size_t)(end - initiate)) &&
               unseal(curve, socket, &frame, "\5READY", "CurveZMQREADY---");
  }
  free(frame.bytes);
  return is_going;
}

static const char MESSAGE[] = "\7MESSAGE";

bool curve_send(struct curve *curve, int socket, int flags, const void *bytes, size_t size) {
  size_t whole = strlen(MESSAGE) + COUNT + MAC + 1 + size;
  uint8_t *text = malloc(1 + size), *message = malloc(whole);
  bool is_sent = text && message;
  if (is_sent) {
    text[0] = flags & FRAME_MORE ? MORE : 0;
    memcpy(text + 1, bytes, size);
    seal_next(curve, mempcpy(message, MESSAGE, strlen(MESSAGE)), "CurveZMQMESSAGEC", text, 1 + size);
    is_sent = frame_send(socket, 0, message, whole);
  }
  free(text);
  free(message);
  return is_sent;
}

bool curve_receive(struct curve *curve, int socket, struct frame *frame) {
  if (!unseal(curve, socket, frame, MESSAGE, "CurveZMQMESSAGES") || frame->size == 0) return false;
  frame->flags = (frame->bytes[0] & MORE ? FRAME_MORE : 0) | (frame->bytes[0] & COMMAND ? FRAME_COMMAND : 0);
  memmove(frame->bytes, frame->bytes + 1, frame->size--);
  return true;
}
