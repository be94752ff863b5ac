// Package model is the mathematics of read age in leader-based replication:
// delay distributions, exact ages, the search over leaders, fitting and
// simulation. It does no I/O and reads no clock.
//
// The model is that of Behrouzi-Far, Soljanin and Yates, "Data Freshness in
// Leader-Based Replicated Storage", extended as docs/model.md describes.
//
// Times are float64 seconds, because they may be infinite or far below a
// nanosecond. Constructors state their domains and do not check them; package
// policy checks what users write.
package model
