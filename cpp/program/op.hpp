// The names of the operations, their numbers of operands and their traits, from their table.
#pragma once

#include <cstdint>

namespace umc {

enum Trait : std::uint16_t {
    // How an operation departs from a polynomial. Python has the same names.
    kTurns = 1,           // it is smooth, but a narrow feature may sit where it changes its branch
    kCurves = 2,          // it is smooth
    kSingular = 4,        // it has a cusp, a pole or an end to its domain
    kKinks = 8,           // its slope is discontinuous
    kDiscontinuous = 16,  // its value is discontinuous
    kTestsNan = 32,       // this takes the place of kDiscontinuous in x == x
    // Which operands decide that, if not all of them do.
    kByFirst = 64,
    kByLast = 128,
    kHasGap = 256,  // it changes its branch where its operands meet, or where its one operand is 0
    kCommutes = 512,
    kExact = 1024,            // it does not round
    kCondition = 2048,        // it gives 0 or 1
    kKeepsConditions = 4096,  // it does so if its last two operands do
    kReadsTable = 8192,
    kCompares = kDiscontinuous | kExact | kCondition,
    kPicks = kKinks | kExact | kHasGap,
};

#define OPERATION(name, ...) name,
enum class Op : std::uint8_t {
#include "expr/operations.def"
};
#undef OPERATION

struct Signature {
    const char* name;
    unsigned operands, traits;
};

#define OPERATION(name, operands, traits, ...) {#name, operands, traits},
inline constexpr Signature kSignatures[] = {
#include "expr/operations.def"
};
#undef OPERATION

constexpr const Signature& signature(Op op) { return kSignatures[static_cast<unsigned>(op)]; }
constexpr unsigned arity(Op op) { return signature(op).operands; }

// Whether the operation has any of these traits.
constexpr bool has(Op op, unsigned traits) { return (signature(op).traits & traits) != 0; }

// The series of the `corridor` operation, for its kernel and for its derivatives.
// The exponential of this is lost beside 1. Lower exponents only bring slow subnormals.
inline constexpr double kNoChance = -40;
// Up to this variance, the images that are left out come to exp(-32).
inline constexpr double kNarrow = 0.25;
// From there on, so do the modes after this many.
inline constexpr int kModes = 5;

}  // namespace umc
