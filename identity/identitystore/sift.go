package identitystore

import (
	"context"
	"strings"
	"time"
)

// Sifter is an ability that a Table of users or groups may have, which spares a search from reading each record.
type Sifter interface {
	// Sift tries f on some of the records that follow the id after, in the byte order of their ids.
	Sift(ctx context.Context, f Filter, after string) (Sifted, error)
}

// Sifted is what a [Sifter] made of some records.
type Sifted struct {
	// IDs are the records that pass, or may, in order.
	IDs []string
	// Doubtful are those of IDs that the store could not decide, in order. The caller must read them.
	Doubtful []string
	// Next is the id to go on after, or "" at the end.
	Next string
}

// Filter is a test of a record that can come out true, false or doubtful. The zero value is doubtful of every record.
type Filter struct {
	Op Op
	// Of are the operands of Not, And, Or and Some.
	Of []Filter
	// Field is what is compared: one of the constants or, within Some, a member of the value.
	Field Field
	// Text is what it is compared with. It is not empty, and has no white space around it.
	Text string
	// AnyCase compares what [Fold] makes of both texts.
	AnyCase bool
	// Time is for Before.
	Time time.Time
	// Attribute is for Some.
	Attribute *Attribute
}

// Op is the kind of a [Filter]. A comparison is false of an empty field.
type Op string

// The kinds of filter. Not, And and Or treat doubt as SQL treats null.
const (
	Not        Op = "not"
	And        Op = "and"
	Or         Op = "or"
	Present    Op = "present"
	Equals     Op = "equals"
	Contains   Op = "contains"
	StartsWith Op = "starts_with"
	EndsWith   Op = "ends_with"
	Before     Op = "before"
	// Some holds if a value of an attribute in the user's profile passes all of Of. Unless the profile is empty,
	// it is false if the profile lacks Text, in any case, however JSON escapes it.
	Some Op = "some"
)

// Field is a part of a record that a [Filter] compares.
type Field string

// The fields of users and groups. FieldActive is "true" or "false".
const (
	FieldID          Field = "id"
	FieldExternalID  Field = "external_id"
	FieldUserName    Field = "user_name"
	FieldDisplayName Field = "display_name"
	FieldActive      Field = "active"
	FieldCreated     Field = "created_at"
	FieldUpdated     Field = "updated_at"
)

// Attribute says where an attribute lies in a profile that is a SCIM User. A profile with any other member or shape is doubtful.
// A user with no profile has one attribute, "emails", with their address if it is verified, as the primary one for work.
type Attribute struct {
	Name string
	// Extended says that it is within the profile's member Extension.
	Extended bool
	// Multi says that it is an array of values.
	Multi bool
	// Texts and Booleans name the members that a value may have. With none, the value is itself a text.
	Texts, Booleans []string
	// Core and Extensions name the members that the profile, and its member Extension, may have.
	Core, Extensions []string
	Extension        string
}

// Fold gives texts that differ only in letter case one spelling, letter by letter.
func Fold(text string) string { return strings.ToLower(strings.ToUpper(text)) }
