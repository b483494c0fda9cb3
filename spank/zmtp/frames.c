#include "frames.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

enum { LONG_SIZE = 2, MAX_FRAME_BYTES = 1024 * 1024 };

struct greeting {
  uint8_t first, padding[8], last, major, minor;
  char mechanism[20];
  uint8_t is_server, filler[31];
};

/* The caller's thread takes no signal, so a call that blocks does all or fails. */
static bool put(int socket, struct iovec *parts, size_t count) {
  size_t size = 0;
  for (size_t at = 0; at < count; at++) size += parts[at].iov_len;
  return sendmsg(socket, &(struct msghdr){.msg_iov = parts, .msg_iovlen = count}, MSG_NOSIGNAL) == (ssize_t)size;
}

static bool get(int socket, void *bytes, size_t size) {
  return size == 0 || recv(socket, bytes, size, MSG_WAITALL) == (ssize_t)size;
}

static struct greeting greeting_for(const char *mechanism) {
  struct greeting greeting = {.first = 0xff, .last = 0x7f, .major = 3};
  memcpy(greeting.mechanism, mechanism, strlen(mechanism));
  return greeting;
}

bool greeting_send(int socket, const char *mechanism) {
  struct greeting ours = greeting_for(mechanism);
  return put(socket, &(struct iovec){&ours, sizeof ours}, 1);
}

bool greeting_receive(int socket, const char *mechanism) {
  struct greeting ours = greeting_for(mechanism), theirs;
  return get(socket, &theirs, sizeof theirs) && theirs.first == ours.first && theirs.last == ours.last &&
         theirs.major >= ours.major && memcmp(theirs.mechanism, ours.mechanism, sizeof ours.mechanism) == 0;
}

bool frame_send(int socket, int flags, const void *bytes, size_t size) {
  uint64_t length = htobe64(size);
  bool is_long = size > UINT8_MAX;
  uint8_t head[1 + sizeof length] = {(uint8_t)(flags | (is_long ? LONG_SIZE : 0)), (uint8_t)size};
  if (is_long) memcpy(head + 1, &length, sizeof length);
  return put(socket, (struct iovec[]){{head, is_long ? sizeof head : 2}, {(void *)(uintptr_t)bytes, size}}, 2);
}

bool frame_receive(int socket, struct frame *frame) {
  free(frame->bytes);
  *frame = (struct frame){0};
  uint8_t head[1 + sizeof(uint64_t)];
  if (!get(socket, head, 2)) return false;
  uint64_t size = head[1];
  if (head[0] & LONG_SIZE) {
    if (!get(socket, head + 2, sizeof head - 2)) return false;
    memcpy(&size, head + 1, sizeof size);
    size = be64toh(size);
  }
  if (size > MAX_FRAME_BYTES || !(frame->bytes = calloc(1, (size_t)size + 1))) return false;
  frame->flags = head[0] & (FRAME_MORE | FRAME_COMMAND);
  frame->size = (size_t)size;
  return get(socket, frame->bytes, frame->size);
}

bool frame_begins(const struct frame *frame, const char *name) {
  return frame->size >= strlen(name) && memcmp(frame->bytes, name, strlen(name)) == 0;
}
