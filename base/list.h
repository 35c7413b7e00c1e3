/* Circular doubly linked lists whose links live inside the elements. */
#pragma once

#include "base/common.h"

struct list {
    struct list *next;
    struct list *previous;
};

/* Declares `element` and walks the list with it. The body may remove the current element. */
// NOLINTBEGIN(bugprone-macro-parentheses): `type` and `element` are a declaration
#define LIST_EACH(type, element, head, member)                                               \
    for (type *element = list_element(head, (head)->next, offsetof(type, member)),           \
              *element##_next;                                                               \
         element &&                                                                          \
         (element##_next = list_element(head, element->member.next, offsetof(type, member)), \
         true);                                                                              \
         element = element##_next)
// NOLINTEND(bugprone-macro-parentheses)

/* The element that holds `link` at `offset`, or NULL if `link` is the head. */
static inline void *list_element(const struct list *head, struct list *link, size_t offset)
{
    return link == head ? NULL : (char *)link - offset;
}

static inline void list_init(struct list *list)
{
    list->next = list;
    list->previous = list;
}

/* For a head: it has no elements. For an initialised link: it is in no list. */
static inline bool list_empty(const struct list *list)
{
    return list->next == list;
}

/* Given a head, adds `link` at the end. Given an element's link, adds it before that element. */
static inline void list_append(struct list *list, struct list *link)
{
    link->next = list;
    link->previous = list->previous;
    list->previous->next = link;
    list->previous = link;
}

/* Does nothing to an initialised link that is in no list. */
static inline void list_remove(struct list *link)
{
    link->previous->next = link->next;
    link->next->previous = link->previous;
    list_init(link);
}

/* Moves all elements of `source` to the end of `target`. */
static inline void list_move_all(struct list *target, struct list *source)
{
    if (list_empty(source))
        return;
    source->next->previous = target->previous;
    target->previous->next = source->next;
    source->previous->next = target;
    target->previous = source->previous;
    list_init(source);
}
