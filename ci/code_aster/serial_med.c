/* The two calls of the parallel MED library that code_aster links, for use with the serial one. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

typedef long long file_id;

/* The communicator and MPI's hints, which follow these arguments, are of no use to one rank. */
file_id MEDparFileOpen(const char *path, int access)
{
    void *med = dlopen("libmedC.so.11", RTLD_LAZY);
    file_id (*open_alone)(const char *, int) = med ? dlsym(med, "MEDfileOpen") : NULL;
    return open_alone ? open_alone(path, access) : -1;
}

/* Its Fortran twin, which code_aster calls only to write one file from all ranks. */
void mpfope_(void)
{
    fputs("the serial MED library cannot write one file from several ranks\n", stderr);
    exit(EXIT_FAILURE);
}
