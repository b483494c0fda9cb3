/* The greeting and the frames of ZMTP 3.0, which is ZeroMQ's RFC 23, on a socket that blocks. */
#ifndef FRAMES_H
#define FRAMES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { FRAME_MORE = 1, FRAME_COMMAND = 4 };

struct frame {
  int flags;
  size_t size;
  /* From malloc, with a NUL after them. */
  uint8_t *bytes;
};

/* Each of these fails if the connection is lost, or if the peer breaks the rules. */
bool greeting_send(int socket, const char *mechanism);
bool greeting_receive(int socket, const char *mechanism);
bool frame_send(int socket, int flags, const void *bytes, size_t size);

/* Frees what `frame` held before. */
bool frame_receive(int socket, struct frame *frame);

/* Whether it begins with a command's name, which is given with the byte for its length. */
bool frame_begins(const struct frame *frame, const char *name);

#endif
