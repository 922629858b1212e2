# Stand-ins for PETSc's three routines of allocation; lcmpi/runtime/allocator.py says why.
# A large block of zeros is mapped from the system. Every other request goes to PETSc's own routine.

cdef extern from *:
    """
    #include <stdint.h>
    #include <string.h>
    #include <sys/mman.h>

    /* As in petscsys.h. The last arguments say where the request was made. A PetscBool is an int
       or a bool, depending on the version, and its lowest byte serves for both. */
    #define CALLER int line, const char *function, const char *file
    typedef int (*Allocate)(size_t bytes, int zeroed, CALLER, void **block);
    typedef int (*Release)(void *block, CALLER);
    typedef int (*Resize)(size_t bytes, CALLER, void **block);

    static Allocate petsc_allocate;
    static Release petsc_release;
    static Resize petsc_resize;
    static size_t least_mapped;

    enum { MOST_MAPPINGS = 256, SMALLEST_PAGE = 4096 };
    typedef struct { void *block; size_t bytes; } Mapping;
    static Mapping mappings[MOST_MAPPINGS];

    /* The entry of a block that was mapped here, or for NULL a free entry. NULL if there is none. */
    static Mapping *entry_of(void *block) {
        if ((uintptr_t)block % SMALLEST_PAGE == 0)
            for (int i = 0; i < MOST_MAPPINGS; i++)
                if (mappings[i].block == block) return &mappings[i];
        return NULL;
    }

    static int mapping_allocate(size_t bytes, int zeroed, CALLER, void **block) {
        zeroed = (zeroed & 0xff) != 0;
        Mapping *entry = zeroed && bytes >= least_mapped ? entry_of(NULL) : NULL;
        void *pages = MAP_FAILED;
        if (entry) pages = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
        if (pages == MAP_FAILED) return petsc_allocate(bytes, zeroed, line, function, file, block);
    #ifdef MADV_HUGEPAGE
        madvise(pages, bytes, MADV_HUGEPAGE);
    #endif
        *entry = (Mapping){pages, bytes};
        *block = pages;
        return 0;
    }

    static int mapping_release(void *block, CALLER) {
        Mapping *entry = block ? entry_of(block) : NULL;
        if (!entry) return petsc_release(block, line, function, file);
        entry->block = NULL;
        return munmap(block, entry->bytes) != 0;
    }

    static int mapping_resize(size_t bytes, CALLER, void **block) {
        void *old = *block;
        Mapping *entry = old ? entry_of(old) : NULL;
        if (!entry) return petsc_resize(bytes, line, function, file, block);
        int error = petsc_allocate(bytes, 0, line, function, file, block);
        if (error) return error;
        if (bytes) memcpy(*block, old, bytes < entry->bytes ? bytes : entry->bytes);
        return mapping_release(old, line, function, file);
    }

    static void stand_in(size_t allocate, size_t release, size_t resize, size_t least_bytes) {
        if (*(Allocate *)allocate == mapping_allocate) return;
        least_mapped = least_bytes;
        petsc_allocate = *(Allocate *)allocate, *(Allocate *)allocate = mapping_allocate;
        petsc_release = *(Release *)release, *(Release *)release = mapping_release;
        petsc_resize = *(Resize *)resize, *(Resize *)resize = mapping_resize;
    }
    """
    void stand_in(size_t allocate, size_t release, size_t resize, size_t least_bytes) noexcept
